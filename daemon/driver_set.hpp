// The drivers behind one DriverId, and what the main thread does to many of them at once.
#pragma once

#include "dispatcher/scheduling.hpp"
#include "drivers/interface_driver.hpp"

namespace mesagate {

/// The drivers of an interface, or those of the exit.
struct DriverSet {
  [[nodiscard]] PacketStats stats() const;

  std::string name;  // in the status and the hand-over
  DriverId id{};
  std::vector<std::shared_ptr<InterfaceDriver>> shards{};  // one for each shard of the lanes, or one for all
  SourceClasses classes{};
  /// The flows of links and of the exit get their classes at other gateways, and not from our routes.
  bool carries_any_class = false;
  /// What it counted before the last upgrade.
  PacketStats inherited_stats{};
};

using DriverSets = std::vector<DriverSet>;

void for_each_driver(const DriverSets& sets, auto&& visit) {
  for (const DriverSet& set : sets) {
    for (const auto& driver : set.shards) visit(*driver);
  }
}

/// Waits a moment for the queued sends, and drops the rest.
void flush_sends(const DriverSets& sets);

/// A thread for each driver, which is yet to read. Making them can fail, but starting them cannot.
class Readers {
 public:
  /// Throws std::system_error.
  Readers(const DriverSets& sets, const Scheduling& scheduling);

  void start(const std::shared_ptr<const LaneMap>& lanes);

 private:
  std::vector<std::pair<InterfaceDriver::Start, LanePicker>> readers_;  // start() fills in each picker's lanes
};

}  // namespace mesagate
