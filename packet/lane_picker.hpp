// Which lane a datagram belongs in. An interrupt process decides that alone, from data that never changes while it
// runs. All datagrams of a flow take the same lane, in both directions.
#pragma once

#include <bitset>
#include <unordered_map>

#include "base/prefix.hpp"
#include "base/prefix_set.hpp"
#include "crypto/primitives.hpp"
#include "packet/inbox.hpp"

namespace mesagate {

/// The priorities of one interface's routes.
class SourceClasses {
 public:
  using Sources = std::vector<std::pair<Prefix, TrafficClass>>;

  /// The sources of routes that have the same interfaces, which share it.
  struct List {
    explicit List(Sources listed);

    Sources sources;
    PrefixTable table;  // each value has the length of the prefix, and in its low byte the class
    std::bitset<kClasses> classes;
  };
  using Lists = std::vector<std::shared_ptr<const List>>;

  /// An item of a route's `source_file`.
  struct File {
    friend bool operator==(const File& one, const File& other) {
      return one.traffic_class == other.traffic_class && *one.prefixes == *other.prefixes;
    }

    std::shared_ptr<const PrefixSet> prefixes{};
    TrafficClass traffic_class = TrafficClass::normal;
  };
  /// In the order of their routes, which settles ties.
  using Files = std::vector<File>;

  SourceClasses() : SourceClasses({}, std::nullopt) {}
  /// `anyone` is the class of the route without a `source`, if there is one.
  SourceClasses(Lists lists, std::optional<TrafficClass> anyone, Files files = {});

  [[nodiscard]] TrafficClass of(const Ip& client) const {
    return lists_.empty() && files_.empty() ? others_ : look_up(client);
  }
  [[nodiscard]] bool has(TrafficClass traffic_class) const { return used_[static_cast<std::size_t>(traffic_class)]; }
  [[nodiscard]] TrafficClass most_urgent() const;
  friend bool operator==(const SourceClasses& one, const SourceClasses& other);

 private:
  [[nodiscard]] TrafficClass look_up(const Ip& client) const;

  // Both are empty if all routes have one class.
  Lists lists_;
  Files files_;
  TrafficClass others_ = TrafficClass::normal;
  std::bitset<kClasses> used_;
};

/// The lanes of the whole gateway.
struct LaneMap {
  std::array<Inbox*, LaneId::kCount> inboxes{};
  std::size_t shards = 1;
  GatewayId self{};
  std::unordered_map<SessionId, TrafficClass> moved{};  // sessions whose route has had its priority changed
};

struct LanePicker {
  [[nodiscard]] LaneId lane_of(const Datagram& datagram) const {
    if (datagram.kind == Datagram::Kind::from_client) return {classes.of(datagram.remote.ip), shard};
    return datagram.kind == Datagram::Kind::from_link ? lane_of_record(datagram.payload) : lane_of(datagram.session);
  }
  [[nodiscard]] LaneId lane_of(SessionId flow) const;
  [[nodiscard]] LaneId lane_of_record(Bytes record) const;

  std::shared_ptr<const LaneMap> lanes{};
  SourceClasses classes{};
  std::uint8_t shard = 0;  // of this reader's sockets, among which the kernel has spread the flows
};

}  // namespace mesagate
