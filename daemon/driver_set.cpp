#include "daemon/driver_set.hpp"

namespace mesagate {

PacketStats DriverSet::stats() const {
  PacketStats sum = inherited_stats;
  for (const auto& driver : shards) {
    sum += driver->stats();
    sum += driver->offloaded_stats();
  }
  return sum;
}

void flush_sends(const DriverSets& sets) {
  const auto deadline = after(std::chrono::milliseconds(200));
  for_each_driver(sets, [&](InterfaceDriver& driver) { driver.flush(deadline); });
}

Readers::Readers(const DriverSets& sets, const Scheduling& scheduling) {
  for (const DriverSet& set : sets) {
    const Priority priority =
        set.carries_any_class ? scheduling.of_any_class() : scheduling.of(set.classes.most_urgent());
    for (std::uint8_t shard = 0; const auto& driver : set.shards)
      readers_.emplace_back(driver->prepare_start(priority), LanePicker{nullptr, set.classes, shard++});
  }
}

void Readers::start(const std::shared_ptr<const LaneMap>& lanes) {
  for (auto& [start_reading, picker] : readers_) {
    picker.lanes = lanes;
    start_reading(std::move(picker));
  }
}

}  // namespace mesagate
