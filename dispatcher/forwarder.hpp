// The data of a lane's monitor, and the way of a batch through it. The forwarder splits the batch into runs of one flow
// and finds their sessions. If any flow is new or its plan is out of date, it enters the router's monitor once.
// Afterwards it makes room and opens sockets, for the flows that no ban or limit has stopped. Then it enters each
// outgoing driver's monitor once, to send. A new flow that is routed by its QUIC packets is set aside, and takes the
// same way in a second pass once it is ready. Time comes in as an argument. Once the queues have grown to size, only
// planning and failed sends allocate memory.
#pragma once

#include "dispatcher/interim.hpp"
#include "dispatcher/quic/quic_routing.hpp"
#include "dispatcher/session_manager.hpp"
#include "dispatcher/trust_filter.hpp"

namespace mesagate {

/// The driver that reads the upstream sockets of remote flows. It is no link's, because a flow may change links.
inline constexpr DriverId kExitDriver{1};

class Forwarder {
 public:
  Forwarder(LaneId lane, const LaneContext& context)
      : router_(context.router),
        sessions_(lane, context, tx_queues_, events_),
        counters_(context.log),
        trust_(context.router, context.log),
        quic_(lane, context, tx_queues_, counters_, events_) {
    runs_.reserve(Batch::kDatagrams);
  }

  void forward(Batch& batch, Clock::time_point now) { forward(batch.driver, batch.datagrams(), now); }
  void forward(DriverId driver, std::span<Datagram> datagrams, Clock::time_point now);
  /// Ends idle sessions, and stops waiting for QUIC packets that have not come. next_expiry() tells when to call again.
  void expire(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_expiry() const { return std::min(sessions_.next_expiry(), quic_.next_expiry()); }
  /// Drops the datagrams of flows that have no session yet, and closes the sockets of those that have none any more.
  /// Neither outlives this binary.
  void drop_held();
  /// Gives up what is held for the QUIC flows that `leaves` picks.
  std::vector<HeldRun> release_held(const std::function<bool(const Flow&)>& leaves) { return quic_.release(leaves); }

  // For the new binary in an upgrade.
  void begin_interim() { interim_.emplace(); }
  void restore(const SessionRecord& record);
  /// Returns what has waited for the routes.
  std::vector<HeldRun> end_interim();

  TxQueues& tx_queues() { return tx_queues_; }
  SessionManager& sessions() { return sessions_; }
  [[nodiscard]] PacketStats stats() const;
  [[nodiscard]] const EventCounts& events() const { return events_; }

 private:
  /// Datagrams that follow each other in a batch, and belong to one flow and direction.
  struct Run {
    enum class Role : std::uint8_t { requests, replies, transit, icmp_errors, new_quic_flow, done };

    std::span<Datagram> datagrams{};
    Role role = Role::requests;
    bool filtered = false;  // whether the rate limit and the echo filter have seen it
    Session* session = nullptr;
    std::size_t envelope_bytes = 0;
    std::optional<Envelope> envelope{};
    Egress onward{};                // where a run in transit goes next
    const NewFlow* held = nullptr;  // the QUIC flow whose held datagrams these are
  };
  /// A new flow that has passed its route's bans and limits, and is about to get a session.
  struct Newcomer {
    Run* first_run = nullptr;
    Flow flow;
    Plan plan;
    bool balances_quic = false;
  };

  void forward_runs(Clock::time_point now);
  void forward_held(Clock::time_point now);
  void split_into_runs(std::span<Datagram> datagrams);
  void read_envelope(Run& run);
  [[nodiscard]] Flow flow_of(const Run& run) const;
  // These return whether the router is needed.
  bool find_sessions(Clock::time_point now);
  bool find_session(Run& run, std::uint64_t generation, Clock::time_point now);

  /// A function of its own in profiles, which is how the benchmark finds the time in the router's monitor.
  /// Returns the generation of the table.
  [[gnu::noinline]] std::uint64_t consult_router(Clock::time_point now);
  void plan_new_flow(Run& run, ForwardingTable& table, Clock::time_point now);
  bool follow_restart(Run& run, const Flow& flow, ForwardingTable& table, Clock::time_point now);
  void open_sessions(std::uint64_t generation, Clock::time_point now);
  void wait_for_routes(Run& run);
  void filter(Run& run, const Flow& flow, const RoutePolicy& policy, EchoRisk echo_risk, Clock::time_point now);

  void forward_run(Run& run, Clock::time_point now);
  void forward_requests(Run& run, Clock::time_point now);
  void forward_replies(Run& run, Clock::time_point now);
  void forward_in_transit(Run& run);
  void tell_offloader(Clock::time_point now);
  void drop(Run& run, DropReason reason);

  RouterView& router_;
  EventCounts events_;
  TxQueues tx_queues_;
  SessionManager sessions_;
  PacketCounters counters_;
  TrustFilter trust_;
  QuicRouting quic_;
  std::optional<Interim> interim_;
  // The router's answers for transit, as of one generation. Only gateways within reach get in, which bounds it.
  std::unordered_map<GatewayId, NeighbourId> next_hops_;
  std::uint64_t next_hops_generation_ = 0;

  // These describe the batch in hand.
  DriverId driver_{};
  std::vector<Run> runs_;
  std::vector<Newcomer> newcomers_;
};

}  // namespace mesagate
