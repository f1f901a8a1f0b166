// The data of a lane's monitor, and the way of a batch through it. The forwarder splits the batch into runs of one flow
// and finds their sessions. If any flow is new or its plan is out of date, it enters the router's monitor once, where
// the new flows pass the admission steps and are planned. Afterwards it makes room and opens sockets. Then it enters
// each outgoing driver's monitor once, to send. Time comes in as an argument. Once the queues have grown to size, only
// planning and failed sends allocate memory.
#pragma once

#include "dispatcher/admission.hpp"
#include "dispatcher/interim.hpp"
#include "dispatcher/lane_parts.hpp"
#include "dispatcher/reply_limits.hpp"
#include "dispatcher/trust_filter.hpp"

namespace mesagate {

/// The driver that reads the upstream sockets of remote flows. It is no link's, because a flow may change links.
inline constexpr DriverId kExitDriver{1};

class Forwarder {
 public:
  /// The way in, in order.
  struct Steps {
    void add(AdmissionStep& step) { all.push_back(&step); }
    void add(HoldingStep& step) {
      all.push_back(&step);
      holding.push_back(&step);
    }

    std::vector<AdmissionStep*> all;
    std::vector<HoldingStep*> holding;
  };

  Forwarder(LaneId lane, const LaneContext& context)
      : router_(context.router),
        sessions_(lane, context, tx_queues_, events_),
        counters_(context.log, capture::TapPoint(context.tap)),
        trust_(context.router, context.log),
        parts_{context, lane, sessions_, tx_queues_, counters_, events_} {
    runs_.reserve(Batch::kDatagrams);
  }

  void set_steps(Steps steps) { steps_ = std::move(steps); }

  void forward(Batch& batch, Clock::time_point now);
  /// For datagrams that have been held.
  void forward(DriverId driver, std::span<Datagram> datagrams, Clock::time_point now);
  /// Ends idle sessions, and forwards what the steps have held for long enough. next_expiry() tells when to call again.
  void expire(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_expiry() const;
  /// Drops the datagrams of flows that have no session yet, and closes the sockets of those that have none any more.
  /// Neither outlives this binary.
  void drop_held();
  /// Gives up what the steps hold for the flows that `leaves` picks.
  std::vector<HeldRun> give_up_held(const std::function<bool(const Flow&)>& leaves);
  /// Drops what the steps hold for those of these clients that a ban leaves no route.
  void deny_held(const Prefix& clients);

  // For the new binary in an upgrade.
  void begin_interim() { interim_.emplace(); }
  void restore(const SessionRecord& record) { sessions_.restore(record, !interim_); }
  /// Returns what has waited for the routes.
  std::vector<HeldRun> end_interim();

  [[nodiscard]] const LaneParts& parts() const { return parts_; }
  TxQueues& tx_queues() { return tx_queues_; }
  SessionManager& sessions() { return sessions_; }
  [[nodiscard]] PacketStats stats() const;
  [[nodiscard]] const EventCounts& events() const { return events_; }

 private:
  struct RunInHand : Run {
    enum class Role : std::uint8_t { requests, replies, transit, icmp_errors, held, done };

    Role role = Role::requests;
    bool filtered = false;          // whether the limits and the echo filter have seen it
    std::size_t newcomer = 0;       // its place among the newcomers, if its flow is one
    HoldingStep* holder = nullptr;  // the step that is to hold it
    Egress onward{};                // where a run in transit goes next
  };
  using Role = RunInHand::Role;
  /// A new flow that has been planned, and is about to get a session.
  struct Newcomer {
    Flow flow;
    Plan plan;
    SessionClaim claim;
    Session* session = nullptr;
  };

  void forward_in_batches(DriverId driver, std::span<Datagram> datagrams, Clock::time_point now);
  void forward_releases(Clock::time_point now);
  void forward_batch(std::span<Datagram> datagrams, bool is_new, Clock::time_point now);
  void split_into_runs(std::span<Datagram> datagrams);
  void read_envelope(RunInHand& run);
  [[nodiscard]] Flow flow_of(const Run& run) const;
  // These return whether the router is needed.
  bool find_sessions(Clock::time_point now);
  bool find_session(RunInHand& run, std::uint64_t generation, Clock::time_point now);
  void find_session_of_requests(Run& run, Clock::time_point now);

  /// A function of its own in profiles, which is how the benchmark finds the time in the router's monitor.
  /// Returns the generation of the table.
  [[gnu::noinline]] std::uint64_t consult_router(Clock::time_point now);
  void follow_new_protocol(RunInHand& run, ForwardingTable& table, Clock::time_point now);
  bool passes_steps(RunInHand& run, const Flow& flow, ForwardingTable& table, Clock::time_point now);
  void plan_new_flow(RunInHand& run, ForwardingTable& table, Clock::time_point now);
  void open_sessions(std::uint64_t generation, Clock::time_point now);
  void wait_for_routes(RunInHand& run);
  void filter(RunInHand& run, const Flow& flow, const RoutePolicy& policy, EchoRisk echo_risk, Clock::time_point now);

  void forward_run(RunInHand& run, Clock::time_point now);
  void forward_requests(RunInHand& run, Clock::time_point now);
  void forward_replies(RunInHand& run, Clock::time_point now);
  void note_icmp_errors(RunInHand& run, Clock::time_point now);
  void forward_in_transit(RunInHand& run);
  void tell_observer(SessionObserver& observer, Clock::time_point now);
  void drop(RunInHand& run, DropReason reason);

  RouterView& router_;
  EventCounts events_;
  TxQueues tx_queues_;
  SessionManager sessions_;
  PacketCounters counters_;
  TrustFilter trust_;
  LaneParts parts_;
  ReplyLimits reply_limits_{parts_};
  Steps steps_;
  std::optional<Interim> interim_;
  // The router's answers for transit, as of one generation. Only gateways within reach get in, which bounds it.
  std::unordered_map<GatewayId, NeighbourId> next_hops_;
  std::uint64_t next_hops_generation_ = 0;

  // These describe the batch in hand.
  DriverId driver_{};
  std::optional<Release> release_;  // that it is a part of
  std::size_t first_step_ = 0;      // that it has yet to pass
  std::vector<RunInHand> runs_;
  std::vector<Newcomer> newcomers_;
};

}  // namespace mesagate
