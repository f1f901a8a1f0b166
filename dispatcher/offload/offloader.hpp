// Decides which of one lane's flows the kernel carries, and keeps their sessions true to what it has carried.
//
// A flow is offloaded once it has shown that it lasts. Five times a second the offloader makes a round of these flows:
// it collects their counts, checks that their rules and their conntrack entries still hold, and renews their leases. A
// change of the forwarding table starts a round at once. With no offloaded flow there are no rounds. It lives inside
// the lane's monitor.
#pragma once

#include "dispatcher/lane_parts.hpp"
#include "dispatcher/offload/offloaded_flow.hpp"

namespace mesagate::offload {

class Offloader final : public SessionObserver {
 public:
  static constexpr std::uint8_t kDatagramsToLast = 10;
  static constexpr std::chrono::milliseconds kTimeToLast{50};
  static constexpr std::chrono::milliseconds kRoundPeriod{200};
  /// A flow that has been silent for this long is withdrawn, so that an idle gateway sleeps.
  static constexpr std::chrono::seconds kLongestSilence{10};

  explicit Offloader(const LaneParts& lane)
      : generation_(lane.router.generation()),
        tx_queues_(lane.tx_queues),
        sessions_(lane.sessions),
        tap_(lane.counters.tap) {}

  /// Starts a round that checks every flow against the new setup.
  void configure(const Setup& setup, Clock::time_point now);
  [[nodiscard]] bool is_in_round() const { return !round_.empty(); }
  [[nodiscard]] State state_of(const Session& session) const;

  /// The session stays offloaded if its datagrams go on as before.
  void planned(Session& session, Clock::time_point now) override;
  /// It may offload their flow.
  void forwarded(Session& session, Direction direction, std::span<const Datagram> datagrams,
                 Clock::time_point now) override;
  bool refresh(Session& session, Clock::time_point now) override;
  void leaving(Session& session, Clock::time_point now) override;
  void describe(const Session& session, SessionRecord& record) const override { record.offload = state_of(session); }
  [[nodiscard]] Clock::time_point next_due() const override;
  /// Visits a few flows, so that packets do not wait long.
  void advance(Clock::time_point now) override;

 private:
  /// The part of a session's plan that its rules were made from.
  struct Terms {
    static Terms of(const Session& session);
    friend bool operator==(const Terms&, const Terms&) = default;

    UpstreamId upstream{};
    Address host{};
    HeaderPolicy policy{};
    bool wants_replies = true;
  };
  /// Why a session that has been tried is on the sockets, and when it may be tried again. Short flows have none.
  struct Setback {
    State state = State::too_short;
    std::uint64_t datagrams_before = 0;  // these do not count towards showing that the flow lasts
    std::uint8_t refusals = 0;           // in a row
    std::uint32_t setup = 0;             // the number of the setup under which it was last refused
    Clock::time_point retry_at{};
  };
  struct Tracked {
    Tracked(Session& owner, std::shared_ptr<FlowTable> table, FlowTable::Entry entry, const RewriteRules& rules,
            Connections connections, Clock::time_point now)
        : session(&owner),
          terms(Terms::of(owner)),
          flow(std::move(table), entry, rules, terms.wants_replies, connections, now),
          checked_at(now) {}

    Session* session;
    Terms terms;
    OffloadedFlow flow;
    Clock::time_point checked_at;  // when its rules were last compared with the kernel's routes
    bool path_may_have_changed = false;
    bool neighbour_has_failed = false;
    bool must_check_connections = false;
    bool has_used_sockets = false;    // since the last check of its connections
    std::uint32_t losses_heeded = 0;  // the lane's count of lost conntrack entries, as of its last check
  };

  [[nodiscard]] bool is_captured(const Session& session) const {
    return tap_.is_on() && tap_.wants({.client = session.flow().client});
  }
  [[nodiscard]] bool is_ripe(const Session& session, Clock::time_point now) const;
  State promote(Session& session, Clock::time_point now);
  std::variant<RewriteRules, State> rules_for(const Session& session);
  void refuse(const Session& session, State reason, Clock::time_point now);
  void withdraw(Session& session, Clock::time_point now);
  void account(Session& session, const Carried& carried);

  void begin_round(Clock::time_point now);
  void visit(Tracked& tracked, Clock::time_point now);
  bool path_holds(Tracked& tracked, Clock::time_point now);
  std::optional<State> obstacle_in_conntrack(Tracked& tracked);

  const TableGeneration& generation_;
  const TxQueues& tx_queues_;
  SessionManager& sessions_;
  capture::TapPoint& tap_;
  Setup setup_;
  std::uint32_t setups_ = 0;
  std::unique_ptr<NetworkStack> network_stack_;  // made for the first flow that needs it
  std::unordered_map<SessionId, Tracked> flows_;
  std::unordered_map<SessionId, Setback> setbacks_;

  std::vector<SessionId> round_;  // the flows that this round has yet to visit
  std::vector<SessionId> to_review_;
  Clock::time_point next_round_{};
  std::uint64_t round_generation_ = 0;
  std::size_t rounds_ = 0;
  std::uint32_t losses_ = 0;

  Clock::time_point batch_time_{};
  int attempts_in_batch_ = 0;
};

}  // namespace mesagate::offload
