#include "packet/lane_picker.hpp"

#include "packet/envelope.hpp"

namespace mesagate {

SourceClasses::List::List(Sources listed) : sources(std::move(listed)) {
  std::vector<std::pair<Prefix, PrefixTable::Value>> prefixes;
  prefixes.reserve(sources.size());
  for (const auto& [prefix, of_it] : sources) {
    prefixes.emplace_back(prefix, prefix.length << 8U | static_cast<PrefixTable::Value>(of_it));
    classes.set(static_cast<std::size_t>(of_it));
  }
  table = PrefixTable(std::move(prefixes));
}

SourceClasses::SourceClasses(Lists lists, std::optional<TrafficClass> anyone, Files files)
    : lists_(std::move(lists)), files_(std::move(files)) {
  for (const File& file : files_) used_.set(static_cast<std::size_t>(file.traffic_class));
  for (const auto& list : lists_) used_ |= list->classes;
  // A source that no route accepts is dropped in the least urgent lane that the interface uses anyway.
  for (std::size_t one = 0; one < kClasses; ++one) {
    if (used_[one]) others_ = static_cast<TrafficClass>(one);
  }
  others_ = anyone.value_or(others_);
  used_.set(static_cast<std::size_t>(others_));
  if (used_.count() > 1) return;
  lists_.clear();
  files_.clear();
}

TrafficClass SourceClasses::look_up(const Ip& client) const {
  std::optional<PrefixTable::Value> longest;
  for (const auto& list : lists_) longest = std::max(longest, list->table.longest_match(client));
  for (const File& file : files_) {
    const std::optional<unsigned> length = file.prefixes->longest_match(client);
    if (length && (!longest || *length > *longest >> 8U))
      longest = *length << 8U | static_cast<PrefixTable::Value>(file.traffic_class);
  }
  return longest ? static_cast<TrafficClass>(*longest & 0xffU) : others_;
}

bool operator==(const SourceClasses& one, const SourceClasses& other) {
  const auto same = [](const auto& left, const auto& right) { return left->sources == right->sources; };
  return one.others_ == other.others_ && one.files_ == other.files_ &&
         std::equal(one.lists_.begin(), one.lists_.end(), other.lists_.begin(), other.lists_.end(), same);
}

TrafficClass SourceClasses::most_urgent() const {
  if (has(TrafficClass::high)) return TrafficClass::high;
  return has(TrafficClass::normal) ? TrafficClass::normal : TrafficClass::low;
}

LaneId LanePicker::lane_of(SessionId flow) const {
  LaneId lane = LaneId::of_session(flow);
  if (lane.shard >= lanes->shards) lane.shard = 0;  // only a faulty peer says so
  if (lanes->moved.empty()) return lane;
  if (const auto moved = lanes->moved.find(flow); moved != lanes->moved.end()) lane.traffic_class = moved->second;
  return lane;
}

LaneId LanePicker::lane_of_record(Bytes record) const {
  WireReader in(record);
  const Envelope envelope = Envelope::read(in);
  const bool is_reply = envelope.kind == Envelope::Kind::reply;
  if (is_reply && envelope.to == lanes->self) return lane_of(envelope.flow);
  if (lanes->shards == 1) return {envelope.traffic_class, 0};
  // By the client rather than the flow's id, because an exit's session outlasts those at the client's gateway.
  std::uint64_t spread = static_cast<std::uint64_t>(envelope.flow) >> 8U;
  if (!is_reply) spread = Hasher::common()(envelope.client.ip.bytes) + envelope.client.port;
  return {envelope.traffic_class, static_cast<std::uint8_t>(spread % lanes->shards)};
}

}  // namespace mesagate
