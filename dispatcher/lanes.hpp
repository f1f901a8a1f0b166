// All lanes of a gateway: `dispatchers` for each class that has been in use. One thread changes the set, and any may
// read through it.
#pragma once

#include <set>

#include "dispatcher/lane.hpp"
#include "dispatcher/scheduling.hpp"
#include "drivers/interface_driver.hpp"

namespace mesagate {

class Lanes {
 public:
  /// Where a flow's datagrams arrive, and which class they are sorted into.
  struct Home {
    DriverId driver{};
    TrafficClass traffic_class{};
  };
  /// Gives nothing for a session that should stay where it is.
  using HomeOf = std::function<std::optional<Home>(const Flow&)>;
  using All = std::vector<std::pair<LaneId, std::shared_ptr<Lane>>>;

  Lanes(const LaneContext& context, const Scheduling& scheduling, std::size_t shards)
      : context_(context), scheduling_(scheduling), shards_(shards) {}

  [[nodiscard]] std::size_t shards() const { return shards_; }
  /// Starts the lanes that these classes lack. They end again unless they are added. Throws std::system_error.
  All prepare(const std::set<TrafficClass>& classes);
  /// They get drivers at the next attach(), and batches after the next regroup().
  void add(const All& lanes);
  /// Call before the router gets the config.
  void install_features(const config::Config& config);
  /// Each lane gets the driver of its own shard, or the only one.
  void attach(DriverId id, std::span<const std::shared_ptr<InterfaceDriver>> drivers);
  void detach(DriverId id);

  /// Moves each session, held flow and open query to its home, and makes a new map. Only while nothing is delivered.
  void regroup(const HomeOf& home_of);
  [[nodiscard]] std::shared_ptr<const LaneMap> map() const { return map_; }

  void catch_up();
  void review_sessions();
  std::size_t apply_ban(const Prefix& clients);
  std::size_t close(const ClientFilter& clients);
  void configure_offload(const offload::Setup& setup);
  void freeze(bool frozen);

  // For the new binary in an upgrade.
  void begin_interim();
  /// Puts each session into the lane of its home, and then does as regroup().
  void restore(std::span<const SessionRecord> records, const HomeOf& home_of);
  /// Only once the routes are installed, and while nothing is delivered.
  void restore_queries(std::span<const QueryGroup> groups, const HomeOf& home_of);
  /// Forwards what has waited for the routes. Only while nothing is delivered.
  void end_interim(const HomeOf& home_of);

  std::vector<SessionRecord> record(std::size_t most);
  /// Returns how many sessions these clients have, and puts no more than `most` of them into the empty list.
  std::size_t record(const ClientFilter& clients, std::size_t most, std::vector<SessionRecord>& into);
  std::vector<QueryGroup> record_queries();
  LaneStats read();

 private:
  All all() { return *lanes_.enter(); }
  Lane* find(LaneId id);
  void send_home(HeldRun run, LaneId held_by, const HomeOf& home_of);

  LaneContext context_;
  const Scheduling& scheduling_;
  std::size_t shards_;
  Monitor<All> lanes_{"lanes"};
  NeededFeatures needed_;
  std::shared_ptr<const LaneMap> map_;
};

}  // namespace mesagate
