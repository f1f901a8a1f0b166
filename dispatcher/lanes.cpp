#include "dispatcher/lanes.hpp"

#include "config/words.hpp"

namespace mesagate {

Lane* Lanes::find(LaneId id) {
  auto lanes = lanes_.enter();
  const auto found = std::find_if(lanes->begin(), lanes->end(), [&](const auto& lane) { return lane.first == id; });
  return found == lanes->end() ? nullptr : found->second.get();
}

Lanes::All Lanes::prepare(const std::set<TrafficClass>& classes) {
  All fresh;
  for (const TrafficClass traffic_class : classes) {
    for (LaneId id{traffic_class, 0}; id.shard < shards_; ++id.shard) {
      if (find(id) != nullptr) continue;
      const std::string name = fmt::format("lane {} {}", word_for(traffic_class, config::kPriorities), id.shard);
      fresh.emplace_back(id, std::make_shared<Lane>(ProcessOptions{name, scheduling_.of(traffic_class)}, id, context_));
    }
  }
  return fresh;
}

void Lanes::add(const All& lanes) {
  auto in = lanes_.enter();
  in->insert(in->end(), lanes.begin(), lanes.end());
}

void Lanes::install_features(const config::Config& config) {
  needed_.add(config);
  for (const auto& [lane_id, lane] : all()) lane->install(needed_);
}

void Lanes::attach(DriverId id, std::span<const std::shared_ptr<InterfaceDriver>> drivers) {
  for (const auto& [lane_id, lane] : all()) lane->attach(id, *drivers[lane_id.shard % drivers.size()]);
}

void Lanes::detach(DriverId id) {
  for (const auto& [lane_id, lane] : all()) lane->detach(id);
}

void Lanes::regroup(const HomeOf& home_of) {
  auto map = std::make_shared<LaneMap>(LaneMap{.shards = shards_, .self = context_.router.self()});
  for (const auto& [lane_id, lane] : all()) {
    map->inboxes.at(lane_id.index()) = &lane->inbox();
    const auto leaves = [&, here = lane_id.traffic_class](const Session& session) {
      const Home home = home_of(session.flow()).value_or(Home{session.flow().driver, here});
      if (home.traffic_class != LaneId::of_session(session.id()).traffic_class)
        map->moved[session.id()] = home.traffic_class;
      return home.traffic_class != here || home.driver != session.flow().driver;
    };
    for (Session& session : lane->release(leaves)) {
      const Home home = *home_of(session.flow());
      find({home.traffic_class, lane_id.shard})->take(std::move(session), home.driver);
    }
  }
  // A late reply may name a lane that only an earlier binary had.
  if (const All lanes = all(); !lanes.empty())
    std::replace(map->inboxes.begin(), map->inboxes.end(), static_cast<Inbox*>(nullptr),
                 &lanes.front().second->inbox());
  map_ = std::move(map);

  for (const auto& [lane_id, lane] : all()) {
    const auto leaves = [&, here = lane_id.traffic_class](const Flow& flow) {
      const std::optional<Home> home = home_of(flow);
      return home && (home->traffic_class != here || home->driver != flow.driver);
    };
    for (HeldRun& run : lane->give_up_held(leaves)) send_home(std::move(run), lane_id, home_of);
    lane->move_queries([&](const Flow& flow) { return home_of(flow).value_or(Home{flow.driver}).driver; });
  }
}

void Lanes::send_home(HeldRun run, LaneId held_by, const HomeOf& home_of) {
  const Datagram& first = run.datagrams.all().front();
  LaneId id = held_by;
  if (first.kind != Datagram::Kind::from_client) {
    id = LanePicker{map_}.lane_of(first);
  } else if (const std::optional<Home> home = home_of({run.driver, first.remote, first.local})) {
    id.traffic_class = home->traffic_class;
    run.driver = home->driver;
  }
  Lane* lane = find(id);
  (lane != nullptr ? lane : find(held_by))->forward(std::move(run));
}

// Nothing expires meanwhile, so that every session can add what it has carried to the counts of its route.
void Lanes::begin_interim() {
  for (const auto& [lane_id, lane] : all()) lane->begin_interim();
  freeze(true);
}

void Lanes::end_interim(const HomeOf& home_of) {
  std::vector<std::pair<LaneId, std::vector<HeldRun>>> waiting;
  for (const auto& [lane_id, lane] : all()) waiting.emplace_back(lane_id, lane->end_interim());
  if (needed_.session_limits) review_sessions();  // so that they are counted before any new flow is
  for (auto& [held_by, runs] : waiting) {
    for (HeldRun& run : runs) send_home(std::move(run), held_by, home_of);
  }
  freeze(false);
}

void Lanes::catch_up() {
  for (const auto& [lane_id, lane] : all()) lane->catch_up();
}

void Lanes::review_sessions() {
  for (const auto& [lane_id, lane] : all()) lane->review_sessions();
}

std::size_t Lanes::apply_ban(const Prefix& clients) {
  std::size_t ended = 0;
  for (const auto& [lane_id, lane] : all()) ended += lane->apply_ban(clients);
  return ended;
}

std::size_t Lanes::close(const ClientFilter& clients) {
  std::size_t ended = 0;
  for (const auto& [lane_id, lane] : all()) ended += lane->close(clients);
  return ended;
}

void Lanes::configure_offload(const offload::Setup& setup) {
  for (const auto& [lane_id, lane] : all()) lane->configure_offload(setup);
}

void Lanes::freeze(bool frozen) {
  for (const auto& [lane_id, lane] : all()) lane->freeze(frozen);
}

void Lanes::restore(std::span<const SessionRecord> records, const HomeOf& home_of) {
  for (const SessionRecord& record : records) needed_.add(record);
  for (const auto& [lane_id, lane] : all()) lane->install(needed_);
  for (const SessionRecord& record : records) {
    LaneId id = LaneId::of_session(record.id);
    id.shard = static_cast<std::uint8_t>(id.shard % shards_);
    if (const std::optional<Home> home = home_of(record.flow)) id.traffic_class = home->traffic_class;
    if (Lane* lane = find(id)) {
      lane->restore(record);
    } else {
      for (const LegRecord& saved : record.legs) const Descriptor closed(saved.descriptor);
    }
  }
  regroup(home_of);
}

void Lanes::restore_queries(std::span<const QueryGroup> groups, const HomeOf& home_of) {
  for (const QueryGroup& group : groups) {
    const std::optional<Home> home = group.queries.empty() ? std::nullopt : home_of(group.queries.front().flow);
    if (Lane* lane = home ? find({home->traffic_class, 0}) : nullptr) {
      lane->restore(group);
    } else {
      const Descriptor closed(group.descriptor);
    }
  }
}

std::vector<QueryGroup> Lanes::record_queries() {
  std::vector<QueryGroup> groups;
  for (const auto& [lane_id, lane] : all()) lane->record(groups);
  return groups;
}

std::vector<SessionRecord> Lanes::record(std::size_t most) {
  std::vector<SessionRecord> records;
  for (const auto& [lane_id, lane] : all()) lane->record(most - records.size(), records);
  return records;
}

std::size_t Lanes::record(const ClientFilter& clients, std::size_t most, std::vector<SessionRecord>& into) {
  std::size_t total = 0;
  for (const auto& [lane_id, lane] : all()) total += lane->record(clients, most - into.size(), into);
  return total;
}

LaneStats Lanes::read() {
  LaneStats sum;
  for (const auto& [lane_id, lane] : all()) {
    const LaneStats reading = lane->read();
    sum.stats += reading.stats;
    sum.latency += reading.latency;
    sum.events += reading.events;
  }
  return sum;
}

}  // namespace mesagate
