#include "daemon/driver_factory.hpp"

#include "drivers/link/link_driver.hpp"
#include "drivers/udp/listener.hpp"

namespace mesagate {
namespace {

// Sessions name their driver by its id, so drivers that an upgrade hands over must keep it.
std::optional<DriverSet> inherited_set(const std::string& name, const HandOver* inherited) {
  if (inherited == nullptr || !inherited->interfaces.contains(name)) return std::nullopt;
  const InterfaceSnapshot& before = inherited->interfaces.at(name);
  return DriverSet{.name = name, .id = before.driver, .inherited_stats = before.packets};
}

void add_udp_drivers(Gateway& gateway, DriverSet& set, std::size_t count) {
  while (set.shards.size() < count)
    set.shards.push_back(std::make_shared<UdpDriver>(gateway.context, set.id, set.name));
}

}  // namespace

RunningInterface make_interface(Gateway& gateway, const config::Interface& settings, const HandOver* inherited) {
  const std::optional<DriverSet> before = inherited_set(settings.name, inherited);
  RunningInterface made{settings, before ? *before : DriverSet{settings.name, gateway.new_driver_id()}};
  // A socket that an upgrade hands over stays bound, even if its address has gone meanwhile.
  const bool is_bound =
      inherited != nullptr && inherited->listeners.contains({settings.name, settings.listen.ports.first, 0});
  if (settings.wait && !is_bound) made.waiting_for = missing_for(settings);
  if (!made.waiting_for.empty()) return made;
  if (settings.is_link()) {
    const link::LinkDriver::Common common{gateway.router.self(), gateway.router.link_events(),
                                          gateway.scheduling.of(TrafficClass::high)};
    const auto driver = std::make_shared<link::LinkDriver>(gateway.context, made.drivers.id, settings.name, common);
    made.drivers.shards = {driver};
    made.drivers.carries_any_class = true;
    made.link = {driver, &driver->link()};
  } else {
    // The kernel gives a group's datagrams to every socket of the port, so more than one would gain nothing.
    add_udp_drivers(gateway, made.drivers, settings.group ? 1 : gateway.lanes.shards());
  }
  return made;
}

std::optional<DriverSet> make_exit(Gateway& gateway, const config::Config& config, const HandOver* inherited) {
  const std::string name = ":exit";
  std::optional<DriverSet> exit = inherited_set(name, inherited);
  if (!exit && !config.has_link()) return std::nullopt;
  if (!exit) exit = DriverSet{name};
  exit->id = kExitDriver;
  exit->carries_any_class = true;
  add_udp_drivers(gateway, *exit, gateway.lanes.shards());
  return exit;
}

}  // namespace mesagate
