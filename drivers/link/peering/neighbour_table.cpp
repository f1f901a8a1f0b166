#include "drivers/link/peering/neighbour_table.hpp"

namespace mesagate::link {
namespace {

constexpr std::chrono::milliseconds kSharingPeriod{250};

}  // namespace

void NeighbourTable::configure(const PathSettings& settings) {
  settings_ = settings;
  next_sharing_ = shared_at_ + kSharingPeriod;
  for_each_path([&](const NodeInfo& /*node*/, PathId /*id*/, Path& path) { path.configure(settings); });
}

Path* NeighbourTable::confirm(const KeyEntry& entry, const PeerEndpoint& from, Clock::time_point now) {
  const Incarnation incarnation = entry.node.incarnation;
  keys_.begin_confirming(entry.keys->id());
  remove_predecessors(entry.node, from.remote, now);
  const bool is_new_path = find_path(incarnation, entry.path) == nullptr;
  const bool has_path = !is_new_path || make_room_for_path(entry, now);
  keys_.end_confirming(entry.keys->id(), has_path, now);
  if (!has_path) return nullptr;

  if (entries_.try_emplace(incarnation, Entry{Adjacency(next_id_)}).second)
    next_id_ = NeighbourId{static_cast<std::uint64_t>(next_id_) + 1};
  at(incarnation).node = entry.node;
  Path& path = add_keys(at(incarnation), entry, from, now);
  if (is_new_path) path.configure(settings_);
  if (const auto ids = path.key_ids(); ids.size() > kKeysPerPath) remove_keys(ids.front());
  return &path;
}

Path& NeighbourTable::add_keys(Adjacency& adjacency, const KeyEntry& entry, const PeerEndpoint& endpoint,
                               Clock::time_point now) {
  const auto [path, is_new] = adjacency.paths.try_emplace(entry.path, carrier_, entry.keys, endpoint, now);
  if (!is_new) path->second.add_keys(entry.keys);
  return path->second;
}

// A neighbour of the same name at the same address has restarted. The address alone proves nothing, since anyone on the
// way can make one neighbour's frame come from another's address. Whoever else was there will fall silent by itself.
// So will another interface of the same running gateway, unless its upgrades look like that.
void NeighbourTable::remove_predecessors(const NodeInfo& node, const Address& remote, Clock::time_point now) {
  std::vector<Incarnation> predecessors;
  for_each_path([&](const NodeInfo& other, PathId /*id*/, const Path& path) {
    const bool has_restarted = other.gateway != node.gateway || !path.features().keeps_incarnation;
    if (has_restarted && other.incarnation != node.incarnation && other.name == node.name &&
        path.endpoint().remote == remote)
      predecessors.push_back(other.incarnation);
  });
  for (const Incarnation old : predecessors) {
    while (contains(old)) remove_path(old, at(old).paths.begin()->first, now);
  }
}

bool NeighbourTable::make_room_for_path(const KeyEntry& entry, Clock::time_point now) {
  const NodeInfo& node = entry.node;
  if (!contains(node.incarnation)) {
    const auto has_its_name = [&](const auto& one) { return one.second.adjacency.node.name == node.name; };
    const auto namesakes = static_cast<std::size_t>(std::ranges::count_if(entries_, has_its_name));
    return !is_full() && (!entry.keys->identified || namesakes < kMaxNeighboursPerName);
  }
  const auto& paths = at(node.incarnation).paths;
  if (paths.size() < Adjacency::kMaxPaths) return true;
  const auto dead = std::ranges::find_if(paths, [&](const auto& one) { return !one.second.is_alive(now); });
  if (dead == paths.end()) return false;
  remove_path(node.incarnation, dead->first, now);
  return true;
}

void NeighbourTable::refresh(Incarnation incarnation, Clock::time_point now) {
  Entry& neighbour = entries_.at(incarnation);
  Adjacency& adjacency = neighbour.adjacency;
  adjacency.advance(now);
  schedule(incarnation, neighbour);
  incarnations_.try_emplace(adjacency.id(), incarnation);
  if (TxLink tx = adjacency.tx(); tx != neighbour.tx) {
    effects_.set_tx_link(adjacency.id(), incarnation, tx);
    neighbour.tx = std::move(tx);
  }
  std::tuple summary{adjacency.node.name, adjacency.best().endpoint().remote,
                     adjacency.cost(),    adjacency.best().is_standby(),
                     adjacency.best_id(), adjacency.best().keys().version()};
  if (summary == neighbour.summary) return;
  neighbour.summary = std::move(summary);
  effects_.note_neighbour_change();
}

void NeighbourTable::schedule(Incarnation incarnation, Entry& neighbour) {
  agenda_.erase({std::exchange(neighbour.due, neighbour.adjacency.next_due()), incarnation});
  agenda_.emplace(neighbour.due, incarnation);
}

void NeighbourTable::refresh_all(Clock::time_point now) {
  for (const auto& [incarnation, entry] : entries_) refresh(incarnation, now);
}

Clock::time_point NeighbourTable::advance(Clock::time_point now) {
  if (now >= next_sharing_ && now > shared_at_) {
    share_lines(now);
    refresh_all(now);
  }
  std::vector<Incarnation> due;
  for (auto one = agenda_.begin(); one != agenda_.end() && one->first <= now; ++one) due.push_back(one->second);
  for (const Incarnation incarnation : due) refresh(incarnation, now);
  const auto next = std::max(next_sharing_, now + Duration(1));
  return agenda_.empty() ? next : std::min(next, agenda_.begin()->first);
}

// Splits each line's `in` between the paths on it. That is done often only while they could fill the line together.
void NeighbourTable::share_lines(Clock::time_point now) {
  const Duration elapsed = now - std::exchange(shared_at_, now);
  next_sharing_ = Clock::time_point::max();
  for (const Line& line : settings_.lines) {
    const config::LineRate in = line.bandwidth.in.value_or(config::kAutoRate);
    if (in == config::kAutoRate) continue;
    std::vector<Path*> paths;
    std::vector<LineUse> uses;
    std::uint64_t total = 0;
    for_each_path([&](const NodeInfo& /*node*/, PathId /*id*/, Path& path) {
      if (path.line().name != line.name) return;
      paths.push_back(&path);
      total += uses.emplace_back(path.measure_use(elapsed)).bits_per_second;
    });
    const std::uint64_t share = fair_share(in, std::move(uses));
    for (Path* path : paths) path->set_share_of_in(share);
    const bool is_first = elapsed > 8 * kSharingPeriod;  // so nothing has been measured yet
    const bool may_fill = paths.size() > 1 && (total > in / 4 || is_first);
    next_sharing_ = std::min(next_sharing_, now + (may_fill ? 1 : 4) * kSharingPeriod);
  }
}

void NeighbourTable::remove_path(Incarnation incarnation, PathId id, Clock::time_point now) {
  Entry& neighbour = entries_.at(incarnation);
  const std::vector<KeyId> ids = neighbour.adjacency.paths.at(id).key_ids();
  neighbour.adjacency.paths.erase(id);
  if (neighbour.adjacency.paths.empty()) {
    if (neighbour.tx) effects_.remove_neighbour(neighbour.adjacency.id());
    agenda_.erase({neighbour.due, incarnation});
    incarnations_.erase(neighbour.adjacency.id());
    entries_.erase(incarnation);
  } else {
    refresh(incarnation, now);
  }
  for (const KeyId key : ids) keys_.close(key, now);
}

// A neighbour that misses the goodbye sends into the void until the hellos time out.
void NeighbourTable::close_path(Incarnation incarnation, PathId id, Clock::time_point now) {
  Path& path = at(incarnation).paths.at(id);
  for (int copies = path.features().repeated_goodbyes ? 3 : 1; copies != 0; --copies) path.send(ControlKind::goodbye);
  remove_path(incarnation, id, now);
}

void NeighbourTable::close_paths(const std::function<bool(const Path&)>& predicate, Clock::time_point now) {
  for (const auto& [incarnation, id] : select_paths(predicate)) close_path(incarnation, id, now);
}

void NeighbourTable::expire(Clock::time_point now) {
  const auto is_over = [&](const Path& path) {
    return path.is_abandoned(now) || keys_.at(path.keys().id()).expires <= now;
  };
  for (const auto& [incarnation, id] : select_paths(is_over)) {
    const std::vector<KeyId> ids = at(incarnation).paths.at(id).key_ids();
    remove_path(incarnation, id, now);
    for (const KeyId key : ids) remove_keys(key);
  }
  for (const KeyId id : keys_.select([&](const KeyEntry& entry) { return entry.expires <= now; })) remove_keys(id);
}

void NeighbourTable::revoke(const std::vector<KeyId>& ids, Clock::time_point now) {
  const auto is_revoked = [&](const Path& path) { return std::ranges::binary_search(ids, path.keys().id()); };
  for (const auto& [incarnation, id] : select_paths(is_revoked)) {
    if (at(incarnation).paths.size() == 1) revoked_.push_back(at(incarnation).id());
    close_path(incarnation, id, now);
  }
  for (const KeyId id : ids) remove_keys(id);
}

void NeighbourTable::remove_keys(KeyId id) {
  const KeyEntry* entry = keys_.find(id);
  if (entry == nullptr) return;  // The keys of closed paths have pushed them out.
  if (entry->state == KeyEntry::State::in_use) at(entry->node.incarnation).paths.at(entry->path).remove_keys(id);
  keys_.remove(id);
}

void NeighbourTable::suspend(LinkSnapshot& snapshot, Clock::time_point now) {
  snapshot.next_neighbour = next_id_;
  for (auto& [incarnation, neighbour] : entries_) {
    Adjacency& adjacency = neighbour.adjacency;
    snapshot.neighbours.push_back({adjacency.id(), adjacency.node, adjacency.best_id()});
    for (auto& [id, path] : adjacency.paths) {
      path.announce_pause(now);  // This uses nonces, so it must come before the keys are recorded.
      PathSnapshot& recorded = snapshot.neighbours.back().paths.emplace_back(path.snapshot());
      for (const KeyId key : path.key_ids()) recorded.keys.push_back(keys_.at(key).snapshot());
    }
    schedule(incarnation, neighbour);
  }
}

void NeighbourTable::restore(const LinkSnapshot& snapshot, Clock::time_point now) {
  next_id_ = snapshot.next_neighbour;
  for (const NeighbourSnapshot& recorded : snapshot.neighbours) {
    Adjacency adjacency(recorded.id, recorded.best);
    adjacency.node = recorded.node;
    for (const PathSnapshot& recorded_path : recorded.paths) {
      Path* path = nullptr;
      for (const KeysSnapshot& keys : recorded_path.keys)
        path = &add_keys(adjacency, keys_.restore(keys, KeyEntry::State::in_use, now), recorded_path.endpoint, now);
      if (path != nullptr) path->restore(recorded_path, now);
    }
    if (adjacency.paths.empty()) continue;
    entries_.emplace(recorded.node.incarnation, Entry{std::move(adjacency)});
    refresh(recorded.node.incarnation, now);
  }
}

Adjacency* NeighbourTable::find(NeighbourId id) {
  const auto found = incarnations_.find(id);
  return found == incarnations_.end() ? nullptr : &at(found->second);
}

Path* NeighbourTable::find_path(Incarnation incarnation, PathId id) {
  return contains(incarnation) && at(incarnation).paths.contains(id) ? &at(incarnation).paths.at(id) : nullptr;
}

bool NeighbourTable::is_alive(Incarnation incarnation, Clock::time_point now) const {
  return contains(incarnation) && entries_.at(incarnation).adjacency.best().is_alive(now);
}

std::vector<NeighbourInfo> NeighbourTable::list() const {
  std::vector<NeighbourInfo> all;
  for (const auto& [incarnation, entry] : entries_) all.push_back(entry.adjacency.info());
  return all;
}

std::vector<std::pair<Incarnation, PathId>> NeighbourTable::select_paths(
    const std::function<bool(const Path&)>& predicate) {
  std::vector<std::pair<Incarnation, PathId>> selected;
  for_each_path([&](const NodeInfo& node, PathId id, const Path& path) {
    if (predicate(path)) selected.emplace_back(node.incarnation, id);
  });
  return selected;
}

}  // namespace mesagate::link
