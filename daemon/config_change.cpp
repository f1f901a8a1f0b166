#include "daemon/config_change.hpp"

#include "config/yaml/problems.hpp"
#include "daemon/driver_factory.hpp"
#include "daemon/reload_checks.hpp"
#include "drivers/udp/listener.hpp"

namespace mesagate {
namespace {

constexpr std::chrono::seconds kResolveTime{2};

/// Lets listeners bind these ports although sessions hold them, or no longer. Returns those that sessions hold.
PortSet yield_session_ports(const DriverSets& running, const PortSet& ports, bool yielding) {
  PortSet held;
  if (ports.none()) return held;
  for_each_driver(running, [&](InterfaceDriver& driver) {
    if (UpstreamSockets* sockets = driver.upstream_sockets()) held |= sockets->yield_upstream_ports(ports, yielding);
  });
  return held;
}

std::set<TrafficClass> classes_in_use(const DriverSets& drivers) {
  std::set<TrafficClass> classes;
  for (const DriverSet& set : drivers) {
    for (const TrafficClass one : {TrafficClass::high, TrafficClass::normal, TrafficClass::low}) {
      if (set.carries_any_class || set.classes.has(one)) classes.insert(one);
    }
  }
  return classes;
}

void check_reserves(Gateway& gateway, const DriverSets& drivers) {
  std::size_t readers = 0;
  for (const DriverSet& set : drivers) readers += set.shards.size();
  if (readers * PoolCache::kReserve <= gateway.pool.capacity()) return;
  gateway.log.warn("the reserves of {} readers exceed limits.memory, so memory may too; raise it to {}MiB or more",
                   readers, (readers * PoolCache::kReserve * sizeof(Batch) >> 20U) + 1);
}

}  // namespace

void start_gateway(Gateway& gateway, config::Config config) {
  ConfigChange change(gateway, std::move(config));
  change.commit(change.next().drivers(), [&] {
    change.install();
    gateway.lanes.regroup(change.homes());
    gateway.budget_updater.recount();
  });
}

// Old interfaces finish under the old routes, and new ones begin under the new. Sessions can change lanes only while
// nothing is being read; datagrams wait in the kernel meanwhile.
void reload_gateway(Gateway& gateway, config::Config config) {
  refuse_restart_settings(*gateway.config(), config);
  ConfigChange change(gateway, std::move(config));
  const DriverSets starting = change.moves_sessions() ? change.next().drivers() : change.added();
  change.commit(starting, [&] {
    gateway.stop_reading(change.removed(), Gateway::kDrainTime);
    if (!change.moves_sessions()) return change.install();
    // An offloaded session is reviewed as soon as the table changes, which would be before it has its new driver.
    gateway.lanes.configure_offload({});
    gateway.stop_reading(starting);
    change.install();
    gateway.lanes.regroup(change.homes());
  });
}

// The ports are reserved first, so that no new session takes one that is about to be bound.
ConfigChange::ConfigChange(Gateway& gateway, config::Config config, HandOver* inherited)
    : gateway_(gateway),
      ports_(ConfiguredPorts::of(config, gateway.addresses())),
      former_ports_(gateway.budget_updater.reserve(ports_)),
      next_{std::make_shared<const config::Config>(std::move(config))} {
  require_privileges(*next_.config);
  prepare_drivers(inherited);
  prepare_tcp();
  check_reserves(gateway, next_.drivers());
  new_lanes_ = gateway.lanes.prepare(classes_in_use(next_.drivers()));
  InterfaceHandles handles;
  for (const RunningInterface& one : next_.interfaces) handles[one.settings.name] = {one.drivers.id, one.device};
  routes_ = gateway.router.prepare(next_.config, std::move(handles));
  gateway.router.resolve_new_names(*next_.config, after(kResolveTime));
}

void ConfigChange::prepare_drivers(HandOver* inherited) {
  const RunningConfig running = gateway_.running();
  // The sessions that hold a new listener's port, or one in `source_port`, move to other ports later.
  const DriverSets drivers = running.drivers();
  const PortSet wanted = (ports_.listeners & ~former_ports_.listeners) | ports_.source_ports;
  const PortSet held = yield_session_ports(drivers, wanted, true);
  const ScopeExit stop_yielding([&] { yield_session_ports(drivers, held, false); });
  const config::Config* in_force = gateway_.forwarding ? running.config.get() : nullptr;
  if (inherited == nullptr) require_source_ports(*next_.config, in_force, held);
  const auto make = [&](const config::Interface& settings) { return make_interface(gateway_, settings, inherited); };
  interfaces_ = prepare_interfaces(*next_.config, running.interfaces, make, held,
                                   inherited != nullptr ? &inherited->listeners : nullptr);
  next_.interfaces = std::move(interfaces_.next);
  next_.exit = running.exit ? running.exit : make_exit(gateway_, *next_.config, inherited);
  if (next_.exit && !running.exit) interfaces_.added.push_back(*next_.exit);
}

void ConfigChange::prepare_tcp() {
  std::set<std::string_view> carrying;
  for (const config::Route& route : next_.config->routes) {
    if (route.tcp) carrying.insert(route.from);
  }
  for (const RunningInterface& one : next_.interfaces) {
    const config::Interface& settings = one.settings;
    if (!carrying.contains(settings.name) || !one.waiting_for.empty()) continue;
    const std::uint32_t device = one.device == 0 && !settings.device.empty() ? kMissingDevice : one.device;
    try {
      gateway_.tcp_server.prepare(tcp_, {one.drivers.id, bound_ip(settings), settings.listen.ports, device});
    } catch (const std::runtime_error& error) {
      throw ListenError(config::locate(*next_.config, settings.position, error.what()));
    }
  }
}

void ConfigChange::commit(const DriverSets& starting, const std::function<void()>& steps) {
  Readers readers(starting, gateway_.scheduling);
  finish(readers, steps);
}

// Only a lack of memory could fail here. That ends the daemon, rather than leave it between two configs.
void ConfigChange::finish(Readers& readers, const std::function<void()>& steps) noexcept {
  gateway_.tcp_server.commit(tcp_, next_.config->limits.connections, [&] {
    steps();
    readers.start(gateway_.lanes.map());
  });

  // The rest need not keep the readers waiting. Reports take the names of networks from the config, so it comes first.
  const auto former_config = std::exchange(gateway_.shared.enter()->running.config, next_.config);
  gateway_.offload_driver.restore_qdiscs();
  gateway_.follow_offload(next_);
  // A session's line in the log names its upstream port, so it must end while its interface still has the socket.
  if (gateway_.log.wants_session_lines() && !interfaces_.removed.empty()) {
    flush_sends(interfaces_.removed);
    gateway_.lanes.review_sessions();
  }
  gateway_.retire(interfaces_.removed, next_);
  gateway_.lanes.review_sessions();
  gateway_.budget.recount_wanted.notify();
  gateway_.forwarding = true;
}

// The lanes get the drivers before the router gets the routes, so that no plan names a driver which a lane lacks.
void ConfigChange::install() {
  Links links = attach_drivers();
  gateway_.log.configure(next_.config->log);
  gateway_.budget.sessions.set_limit(next_.config->limits.sessions);
  gateway_.router.install(std::move(routes_), std::move(links));
  for (const auto& commit_driver : interfaces_.commits) commit_driver();
}

void ConfigChange::install_without_routes(const std::map<std::string, bool>& exports) {
  gateway_.router.install_links(next_.config, attach_drivers(), exports);
  for (const auto& commit_driver : interfaces_.commits) commit_driver();
}

Links ConfigChange::attach_drivers() {
  restore_ports_.cancel();
  gateway_.context.gso->store(next_.config->gso);
  gateway_.lanes.add(new_lanes_);
  gateway_.lanes.install_features(*next_.config);
  for (const DriverSet& set : next_.drivers()) {
    if (!set.shards.empty()) gateway_.lanes.attach(set.id, set.shards);
  }
  Links links;
  for (const RunningInterface& one : next_.interfaces) {
    if (!one.waiting_for.empty()) gateway_.log.info("{} waits for {}", one.settings.name, one.waiting_for);
    if (one.link) links[one.settings.name] = one.link;
  }
  return links;
}

}  // namespace mesagate
