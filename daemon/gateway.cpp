#include "daemon/gateway.hpp"

#include "dispatcher/session_log.hpp"

namespace mesagate {
namespace {

// Some descriptors are kept from the sessions, so that reloads, probes and the admin endpoint work under a flood.
int upstream_descriptor_limit() {
  const int limit = raise_descriptor_limit();
  return limit - std::clamp(limit / 8, 8, 128);
}

}  // namespace

DriverSets RunningConfig::drivers() const {
  DriverSets all;
  for (const RunningInterface& interface : interfaces) all.push_back(interface.drivers);
  if (exit) all.push_back(*exit);
  return all;
}

Gateway::Gateway(Log& daemon_log, const config::Config& config, const HandOver& inherited)
    : log(daemon_log),
      scheduling(config.realtime, log),
      pool(config.limits.memory),
      context{log, pool, ports, upstream_descriptor_limit()},
      budget_updater(budget, ports, context.upstream_descriptor_limit),
      router(log, {.inherited = inherited.router, .priority = scheduling.of(TrafficClass::high)}),
      lanes({router, budget, log, context.tap.get()}, scheduling, config.dispatchers),
      tcp_server({router, log, scheduling.of_tcp(), context.upstream_descriptor_limit}, inherited.tcp) {
  *shared.enter() = {{std::make_shared<config::Config>(config)}, inherited.lifetime};
  for (const std::uint16_t port : inherited.resting_ports) ports.resting.rest(port, Clock::now());
  budget.skip_numbers(inherited.sessions_numbered);
  for (const auto& [name, interface] : inherited.interfaces) last_driver_ = std::max(last_driver_, interface.driver);
}

LifetimeStats Gateway::with_current_counts(LifetimeStats lifetime) {
  const LaneStats counted = lanes.read();
  lifetime.retired_packets += counted.stats;
  lifetime.retired_latency += counted.latency;
  lifetime.events += counted.events;
  lifetime.events += tcp_server.events();
  lifetime.events.add("ports_reused_early", ports.reused_early());
  lifetime.events.add("client_ports_not_kept", ports.kept.refusals());
  lifetime.events.add("session_lines_dropped", log.session_lines_dropped());
  const capture::Tap::Counts tapped = context.tap->totals();
  lifetime.events.add("capture.datagrams.captured", tapped.captured);
  lifetime.events.add("capture.datagrams.skipped", tapped.skipped);
  return lifetime;
}

void Gateway::follow_addresses() {
  auto found = LocalAddresses::read();
  if (!found) return log.warn("cannot read this machine's addresses, so flows may not follow when they change");
  addresses_ = std::make_shared<const LocalAddresses>(std::move(*found));
  router.follow_addresses(addresses_);
  const RunningConfig current = running();
  share_addresses(current.drivers());
  rejoin_groups(current.interfaces, log);
  if (forwarding) follow_offload(current);
}

void Gateway::share_addresses(const DriverSets& drivers) {
  for_each_driver(drivers, [this](InterfaceDriver& driver) { driver.follow_addresses(addresses_); });
}

void Gateway::follow_offload(const RunningConfig& current) {
  offload::Machine machine{.addresses = addresses_->assigned, .gso = current.config->gso};
  for (const RunningInterface& one : current.interfaces) machine.listener_devices[one.drivers.id] = one.device;
  lanes.configure_offload(offload_driver.follow(current.config->offload, std::move(machine)));
}

void Gateway::stop_reading(const DriverSets& drivers, Duration drain_time) {
  const auto deadline = after(drain_time);
  for_each_driver(drivers, [&](InterfaceDriver& driver) { driver.stop(deadline); });
  lanes.catch_up();
}

void Gateway::retire(const DriverSets& removed, RunningConfig remaining) {
  for (const DriverSet& set : removed) lanes.detach(set.id);
  flush_sends(removed);
  PacketStats last_stats;
  for (const DriverSet& set : removed) last_stats += set.stats();
  auto in = shared.enter();
  in->lifetime.retired_packets += last_stats;
  std::swap(in->running, remaining);  // so that nothing is destroyed inside the monitor
}

void Gateway::shut_down() {
  forwarding = false;
  const DriverSets all = running().drivers();
  lanes.configure_offload({});
  stop_reading(all, kDrainTime);
  lanes.freeze(true);  // what they still hold is counted as dropped
  if (log.wants_session_lines() && !all.empty()) log_last_sessions();
  tcp_server.shut_down();
  retire(all, {config()});
  captures.end_all("stop");
}

// Nothing is being forwarded any more, so this may wait for the log, for as long as that makes progress.
void Gateway::log_last_sessions() {
  bool log_works = true;
  for (std::size_t count = 0; SessionRecord & record : lanes.record(SIZE_MAX)) {
    if (count++ % 256 == 0 && log_works) log_works = log.flush();
    log_session(log, std::move(record), "shutdown");
  }
}

}  // namespace mesagate
