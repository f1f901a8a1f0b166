// All lanes of a gateway: `dispatchers` for each class that has been in use. One thread changes the set, and any may
// read through it.
#pragma once

#include "dispatcher/lane.hpp"
#include "dispatcher/scheduling.hpp"

namespace mesagate {

class Lanes {
 public:
  /// The class that a session's client is sorted into, or nothing if it should stay where it is.
  using ClassOf = std::function<std::optional<TrafficClass>(const Flow&)>;

  Lanes(const LaneContext& context, const Scheduling& scheduling, std::size_t shards)
      : context_(context), scheduling_(scheduling), shards_(shards) {}

  [[nodiscard]] std::size_t shards() const { return shards_; }
  /// Starts the class's lanes if it has none. They get drivers at the next attach().
  void use(TrafficClass traffic_class);

  /// Each lane gets the driver of its own shard, or the only one.
  void attach(DriverId id, std::span<Driver* const> drivers);
  void detach(DriverId id);

  /// Whether the last map lacks a class that is in use.
  [[nodiscard]] bool map_is_outdated() const { return outdated_; }
  /// Moves each session to the lane of its class, and makes a new map. Only while nothing is delivered.
  void regroup(const ClassOf& class_of);
  [[nodiscard]] std::shared_ptr<const LaneMap> map() const { return map_; }

  void catch_up();
  void review_sessions();
  void freeze(bool frozen);
  void restore(const SessionRecord& record, TrafficClass traffic_class);

  std::vector<SessionRecord> record(std::size_t most);
  LaneReading read();

 private:
  using All = std::vector<std::pair<LaneId, std::shared_ptr<Lane>>>;
  All all() { return *lanes_.enter(); }
  Lane* find(LaneId id);

  LaneContext context_;
  const Scheduling& scheduling_;
  std::size_t shards_;
  Monitor<All> lanes_{"lanes"};
  std::shared_ptr<const LaneMap> map_;
  bool outdated_ = true;
};

}  // namespace mesagate
