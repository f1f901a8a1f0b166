// The part of Gateway that hands over to the next binary, and takes over from the previous one.
#include "daemon/gateway.hpp"

namespace mesagate {

void Gateway::hand_over(HandOver state, const std::function<void(HandOver&)>& leave) {
  const RunningConfig running = *running_.enter();
  // The threads are made first, so that reading is sure to start again if the new binary cannot be executed.
  Readers readers = prepare_readers(running.interfaces);
  lanes_.configure_offload({});  // the new binary gets sessions whose counts are complete, and offloads them anew
  stop_reading(running.interfaces, {});
  lanes_.freeze(true);
  try {
    snapshot(running, state);
    leave(state);
  } catch (const std::exception&) {
    router_.resume_links();
    lanes_.freeze(false);
    start_reading(readers);
    follow_offload(running.interfaces);
    throw;
  }
}

void Gateway::snapshot(const RunningConfig& running, HandOver& state) {
  state.lifetime = running.lifetime;
  state.sessions_numbered = budget_.next_number();

  const auto deadline = after(kFlushTime);
  for (const RunningInterface& interface : running.interfaces) {
    std::uint64_t drops_on_open_sockets = 0;
    for (const auto& driver : interface.drivers) {
      driver->flush(deadline);
      driver->list_listeners(interface.settings.name, state.listeners);
      drops_on_open_sockets += driver->counted_kernel_drops();
    }
    // The kernel keeps a count of drops with each socket, and the new binary adds those counts as it adopts the
    // sockets. They must not be counted twice. If a socket has come from another interface the difference may wrap
    // round, but adding the counts back undoes that.
    PacketStats packets = interface.stats();
    packets.lost_in_kernel -= drops_on_open_sockets;
    state.interfaces[interface.settings.name] = {interface.id, packets};
  }

  const LaneStats lanes = read_counters();
  state.lifetime.retired_packets += lanes.stats;
  state.lifetime.events += lanes.events;
  state.lifetime.retired_latency += lanes.latency;
  state.sessions = lanes_.record(SIZE_MAX);
  state.resting_ports = ports_.resting.list(Clock::now());
  state.router = router_.snapshot_and_suspend_links();
}

void Gateway::carry_on(config::Config outline) {
  follow_addresses();
  Prepared prepared = prepare(std::make_shared<const config::Config>(std::move(outline)), {});
  const InterfaceChange& change = prepared.interfaces;
  lanes_.add(prepared.lanes);
  lanes_.begin_interim();
  context_.gso->store(prepared.config->gso);
  router_.install_links(prepared.config, attach(change.next), inherited_.router.exports);
  for (const auto& commit_driver : change.commits) commit_driver();
  restore_sessions(change);
  start_reading(prepared.readers);
  running_.enter()->interfaces = change.next;
}

// Lanes in their interim do not use the routes, so reading goes on while those are installed. It stops only for
// sessions to move to the lanes of their priorities, and for what has waited to be forwarded first.
void Gateway::resume(Prepared& prepared) noexcept {
  const InterfaceChange& change = prepared.interfaces;
  lanes_.add(prepared.lanes);
  install(prepared);
  for (const auto& commit_driver : change.commits) commit_driver();
  stop_reading(change.next, {});
  restore_sessions(change);
  lanes_.end_interim(homes_of(change));
  start_reading(prepared.readers);
  complete(prepared);
  inherited_ = {};
}

void Gateway::restore_sessions(const InterfaceChange& change) {
  const Lanes::HomeOf home_of = homes_of(change);
  const std::vector<SessionRecord> records = std::exchange(inherited_.sessions, {});
  for (const SessionRecord& record : records) {
    const auto home = home_of(record.flow);
    lanes_.restore(record, home ? home->traffic_class : LaneId::of_session(record.id).traffic_class);
  }
  lanes_.regroup(home_of);
  if (!records.empty()) share_addresses(change.next);
}

}  // namespace mesagate
