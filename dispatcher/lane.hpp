// A lane: an inbox, a dispatcher monitor, and the process that forwards the inbox's batches inside that monitor.
// While the lane is idle, a reader may enter the monitor in its place, though it never waits to do so.
// Each lane has sessions of its own, so lanes need not wait for each other.
#pragma once

#include <functional>

#include "dispatcher/features.hpp"
#include "dispatcher/latency_histogram.hpp"
#include "dispatcher/session_record.hpp"
#include "packet/inbox.hpp"

namespace mesagate {

struct LaneStats {
  PacketStats stats;
  LatencyHistogram latency;
  EventCounts events;
};

class Lane {
 public:
  Lane(ProcessOptions options, LaneId id, const LaneContext& context);

  Inbox& inbox() { return inbox_; }

  void install(const NeededFeatures& needed) { monitor_.enter()->features.install(needed); }
  void attach(DriverId id, Driver& driver) { monitor_.enter()->tx_queues().attach(id, driver); }
  /// Afterwards the lane no longer calls the driver.
  void detach(DriverId id) { monitor_.enter()->tx_queues().detach(id); }

  /// Returns once every batch delivered before the call has been forwarded and given back.
  void catch_up();
  /// Applies a new routing table to all sessions, a few at a time, so that packets pass in between.
  void review_sessions();
  /// Applies a new ban to the flows of these clients. Returns how many sessions have ended.
  std::size_t apply_ban(const Prefix& clients);
  /// Ends these clients' sessions, and returns how many.
  std::size_t close(const ClientFilter& clients);
  /// Returns once every offloaded flow agrees with the setup. An empty one withdraws them all.
  void configure_offload(const offload::Setup& setup);
  /// While frozen, no session expires, so recorded descriptors stay valid.
  void freeze(bool frozen);

  /// Takes out the sessions that `leaves` picks. Only while nothing is delivered.
  std::vector<Session> release(const std::function<bool(const Session&)>& leaves) {
    return monitor_.enter()->sessions().release(leaves, Clock::now());
  }
  /// The session's sockets go to `driver`, if they are another's.
  void take(Session session, DriverId driver) { monitor_.enter()->sessions().take(std::move(session), driver); }
  std::vector<HeldRun> give_up_held(const std::function<bool(const Flow&)>& leaves) {
    return monitor_.enter()->give_up_held(leaves);
  }
  /// Takes datagrams that a lane has held. Only while nothing is delivered, so that they keep their place in line.
  void forward(HeldRun run) { monitor_.enter()->forward(run.driver, run.datagrams.all(), Clock::now()); }
  void move_queries(const std::function<DriverId(const Flow&)>& driver_of) {
    monitor_.enter()->features.queries().move_to(driver_of);
  }

  // For an upgrade.
  void record(std::vector<QueryGroup>& into) { monitor_.enter()->features.queries().record(into); }
  void restore(const QueryGroup& group) { monitor_.enter()->features.queries().restore(group, Clock::now()); }
  void begin_interim() { monitor_.enter()->begin_interim(); }
  void restore(const SessionRecord& record) { monitor_.enter()->restore(record); }
  std::vector<HeldRun> end_interim() { return monitor_.enter()->end_interim(); }

  // For any thread. Each holds the monitor only briefly at a time.
  void record(std::size_t most, std::vector<SessionRecord>& into);
  /// Returns how many sessions these clients have, of which it records no more than `most`.
  std::size_t record(const ClientFilter& clients, std::size_t most, std::vector<SessionRecord>& into);
  LaneStats read();

 private:
  struct State : Forwarder {
    using Forwarder::Forwarder;
    Features features{*this};
    LatencyHistogram latency;
    bool frozen = false;
    Clock::time_point wakes_at = Clock::time_point::max();  // when the process next looks for idle sessions
  };
  void serve();
  bool try_to_serve();
  /// False if the inbox is empty.
  bool forward_next(State& state);
  template <class Visit>
  void in_portions(std::span<const SessionId> ids, Visit visit);
  std::vector<SessionId> sessions_of(const ClientFilter& clients);

  RouterView& router_;
  Inbox inbox_;
  SourceRanking::Watch ranking_watch_;
  std::optional<TableWatch> table_watch_;  // only while flows may be offloaded
  Monitor<State> monitor_;
  Process<> process_;
};

}  // namespace mesagate
