#include "daemon/upgrade/transfer.hpp"

#include "daemon/config_change.hpp"

namespace mesagate {
namespace {

void snapshot_drivers(const DriverSet& set, HandOver& state) {
  // The kernel keeps a count of drops with each socket, and the new binary adds those counts as it adopts the
  // sockets. They must not be counted twice. If a socket has come from another interface the difference may wrap
  // round, but adding the counts back undoes that.
  std::uint64_t drops_on_open_sockets = 0;
  for (const auto& driver : set.shards) {
    driver->list_listeners(set.name, state.listeners);
    drops_on_open_sockets += driver->counted_kernel_drops();
  }
  PacketStats packets = set.stats();
  packets.lost_in_kernel -= drops_on_open_sockets;
  state.interfaces[set.name] = {set.id, packets};
}

void snapshot_gateway(Gateway& gateway, const DriverSets& drivers, HandOver& state) {
  flush_sends(drivers);
  for (const DriverSet& set : drivers) snapshot_drivers(set, state);
  state.lifetime = gateway.with_current_counts(gateway.shared.enter()->lifetime);
  state.sessions_numbered = gateway.budget.next_number();
  state.sessions = gateway.lanes.record(SIZE_MAX);
  state.queries = gateway.lanes.record_queries();
  state.resting_ports = gateway.ports.list_resting(Clock::now());
  state.router = gateway.router.snapshot_and_suspend_links();
}

void restore_sessions(Gateway& gateway, const ConfigChange& change, HandOver& inherited) {
  const std::vector<SessionRecord> records = std::exchange(inherited.sessions, {});
  gateway.lanes.restore(records, change.homes());
  if (!records.empty()) gateway.share_addresses(change.next().drivers());
}

}  // namespace

void hand_over_gateway(Gateway& gateway, HandOver state, const std::function<void(HandOver&)>& leave) {
  const RunningConfig running = gateway.running();
  const DriverSets drivers = running.drivers();
  // The threads are made first, so that reading is sure to start again if the new binary cannot be executed.
  Readers readers(drivers, gateway.scheduling);
  gateway.captures.end_all("upgrade");  // it may wait for their commands, so nothing has been stopped yet
  // TCP stops first, so that no datagram waits for it.
  const tcp::Server::Pause tcp_paused = gateway.tcp_server.pause();
  state.tcp = gateway.tcp_server.snapshot(tcp_paused);
  gateway.lanes.configure_offload({});  // the new binary gets complete counts, and offloads the sessions anew
  gateway.stop_reading(drivers);
  gateway.lanes.freeze(true);
  try {
    snapshot_gateway(gateway, drivers, state);
    leave(state);
  } catch (const std::exception&) {
    gateway.router.resume_links();
    gateway.lanes.freeze(false);
    readers.start(gateway.lanes.map());
    gateway.follow_offload(running);
    throw;
  }
}

void carry_on_with_outline(Gateway& gateway, config::Config outline, HandOver& inherited) {
  ConfigChange change(gateway, std::move(outline), &inherited);
  Readers readers(change.next().drivers(), gateway.scheduling);
  change.install_without_routes(inherited.router.exports);
  gateway.lanes.begin_interim();
  restore_sessions(gateway, change, inherited);
  readers.start(gateway.lanes.map());
  gateway.shared.enter()->running = change.next();
}

// Lanes in their interim do not use the routes, so reading goes on while those are installed. It stops only for
// sessions to move to the lanes of their priorities, and for what has waited to be forwarded first.
void resume_gateway(Gateway& gateway, config::Config config, HandOver inherited) {
  ConfigChange change(gateway, std::move(config), &inherited);
  const DriverSets drivers = change.next().drivers();
  change.commit(drivers, [&] {
    change.install();
    gateway.stop_reading(drivers);
    restore_sessions(gateway, change, inherited);
    gateway.lanes.restore_queries(inherited.queries, change.homes());
    gateway.lanes.end_interim(change.homes());
  });
}

}  // namespace mesagate
