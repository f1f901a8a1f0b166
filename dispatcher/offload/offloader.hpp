// Decides which of one lane's flows the kernel carries, and keeps their sessions true to what it has carried.
//
// A flow is offloaded once it has shown that it lasts. Five times a second the offloader makes a round of these flows:
// it collects their counts, checks that their rules and their conntrack entries still hold, and renews their leases. A
// change of the forwarding table starts a round at once. With no offloaded flow there are no rounds. It lives inside
// the lane's monitor.
#pragma once

#include "dispatcher/offload/offloaded_flow.hpp"
#include "dispatcher/session.hpp"
#include "router/forwarding_table.hpp"

namespace mesagate::offload {

class Offloader {
 public:
  static constexpr std::uint8_t kDatagramsToLast = 10;
  static constexpr std::chrono::milliseconds kTimeToLast{50};
  static constexpr std::chrono::milliseconds kRoundPeriod{200};
  /// A flow that has been silent for this long is withdrawn, so that an idle gateway sleeps.
  static constexpr std::chrono::seconds kLongestSilence{10};

  Offloader(const TableGeneration& generation, const TxQueues& tx_queues)
      : generation_(generation), tx_queues_(tx_queues) {}

  /// Starts a round that checks every flow against the new setup.
  void configure(const Setup& setup, Clock::time_point now);
  [[nodiscard]] bool is_on() const { return setup_.table != nullptr || !flows_.empty(); }
  [[nodiscard]] State state_of(const Session& session) const;

  /// Call once these datagrams have been sent through the sockets. It may offload their flow.
  void note_forwarded(Session& session, Direction direction, std::size_t datagrams, Clock::time_point now);

  // These do nothing for a session that is not offloaded.
  /// Brings the session's counts and its time of last activity up to date. Returns whether they were not.
  bool collect(Session& session, Clock::time_point now);
  /// Call when the session has got a new plan. It stays offloaded if its datagrams go on as before.
  void follow_plan(Session& session, Clock::time_point now);
  /// Call before the session ends, or leaves the lane.
  void withdraw(Session& session, Clock::time_point now);

  [[nodiscard]] Clock::time_point next_due() const;
  [[nodiscard]] bool is_in_round() const { return !round_.empty(); }
  /// Visits a few flows, so that packets do not wait long. Returns the sessions whose plans the caller must review.
  std::span<const SessionId> advance(Clock::time_point now);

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

  [[nodiscard]] bool is_ripe(const Session& session, Clock::time_point now) const;
  State promote(Session& session, Clock::time_point now);
  std::variant<RewriteRules, State> rules_for(const Session& session);
  void refuse(Session& session, State reason, Clock::time_point now) const;
  void account(Session& session, const Carried& carried);

  void begin_round(Clock::time_point now);
  void visit(Tracked& tracked, Clock::time_point now);
  bool path_holds(Tracked& tracked, Clock::time_point now);
  std::optional<State> obstacle_in_conntrack(Tracked& tracked);

  const TableGeneration& generation_;
  const TxQueues& tx_queues_;
  Setup setup_;
  std::uint32_t setups_ = 0;
  std::unique_ptr<NetworkStack> network_stack_;  // made for the first flow that needs it
  std::unordered_map<SessionId, Tracked> flows_;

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
