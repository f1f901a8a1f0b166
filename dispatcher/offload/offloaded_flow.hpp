// One flow that the kernel carries: its entry in the flow table, its lease, and the switch between the two paths.
//
// A direction is left to the kernel only on evidence that the sockets would send the same. One of its datagrams must
// have come through the firewall to the sockets. And NAT that conntrack does not show makes a side's datagrams differ
// from the rules, so the program must have matched one from a side before it may send to that side.
#pragma once

#include "drivers/offload/kernel.hpp"

namespace mesagate::offload {

/// What the kernel has carried of one flow.
struct Carried {
  [[nodiscard]] std::uint64_t packets() const { return traffic.out.packets + traffic.in.packets; }

  TrafficStats traffic{};
  Clock::time_point last_request{};
  Clock::time_point last_reply{};
};

class OffloadedFlow {
 public:
  /// How long the kernel goes on without word from the lane. This is what stops it after the daemon has been killed.
  static constexpr std::chrono::seconds kLease{4};
  /// A new flow stays on the sockets until what they held before it had rules has drained, and this long at least.
  static constexpr std::chrono::milliseconds kShortestHold{20};
  /// The kernel goes ahead of the sockets once it has been found waiting for them so often, at least so far apart.
  static constexpr int kMostWaits = 3;
  static constexpr std::chrono::milliseconds kWaitSpacing{150};

  /// Conntrack entries that cannot be found are kept alive by a datagram that goes through the sockets this often. That
  /// is left out for a flow with more datagrams than this between two renewals, which the sockets might not keep up
  /// with.
  static constexpr std::chrono::seconds kRefreshPeriod{1};
  static constexpr std::uint64_t kMostDatagramsToRefresh = 2000;

  /// Takes over an entry that has just been added. Unwanted replies get no lease, so they go up and are dropped there.
  OffloadedFlow(std::shared_ptr<FlowTable> table, FlowTable::Entry entry, const RewriteRules& rules, bool wants_replies,
                Connections connections, Clock::time_point now);
  OffloadedFlow(const OffloadedFlow&) = delete;
  OffloadedFlow& operator=(const OffloadedFlow&) = delete;
  ~OffloadedFlow() { table_->remove(entry_, rules_); }

  [[nodiscard]] const RewriteRules& rules() const { return rules_; }
  [[nodiscard]] bool doubts_path() const;
  /// It is `offloaded` only if the kernel has been seen to carry the flow.
  [[nodiscard]] State state() const;
  /// Whether a datagram has gone up since the last renewal.
  [[nodiscard]] bool has_used_sockets() const;
  /// Takes note of what conntrack knows now. False if it has lost an entry that it had.
  [[nodiscard]] bool follow(Connections connections);

  /// These datagrams of the flow have gone through the sockets.
  void count_off(Direction direction, std::size_t datagrams, Clock::time_point now);
  /// What the kernel has carried since the last call.
  Carried collect(Clock::time_point now);
  /// Like collect(), but the kernel carries nothing more.
  Carried close(Clock::time_point now);
  /// Renews the lease. Call at regular times, after collect().
  void renew(Clock::time_point now);

 private:
  struct Hold {
    Clock::time_point earliest_end{};
    bool seemed_drained = false;
    bool has_passed = false;  // whether a datagram has reached the sockets meanwhile
  };
  /// The kernel carries nothing in a direction while the sockets still hold some of its datagrams. This counts how
  /// often renew() has found it so, and starts again whenever the kernel has carried a datagram.
  struct Waits {
    int count = 0;
    Clock::time_point last{};  // when the count last rose
    bool has_passed = false;   // whether a datagram has gone through the sockets since the count began
  };
  /// What has happened in a direction since the last renewal.
  struct Recent {
    [[nodiscard]] bool has_bypassed_program() const { return has_passed && !has_matched && carried == 0; }

    std::uint64_t carried = 0;
    bool has_passed = false;
    bool has_matched = false;  // whether the program had counted any of what has reached the sockets
  };
  /// What is known of one direction.
  struct Half {
    std::optional<Hold> hold{};
    Waits waits{};
    Recent recent{};
    bool has_ever_matched = false;
  };

  [[nodiscard]] RuleState rule_state(Direction direction) const { return table_->rule_state(entry_, direction); }
  [[nodiscard]] Half& half(Direction direction) { return halves_.at(static_cast<std::size_t>(direction)); }
  [[nodiscard]] const Half& half(Direction direction) const { return halves_.at(static_cast<std::size_t>(direction)); }
  [[nodiscard]] Carried with_times(const TrafficStats& traffic, Clock::time_point now) const;
  [[nodiscard]] bool is_in_sockets(Direction direction) const;
  [[nodiscard]] bool may_carry(Direction direction) const;
  void hold(Direction direction, const Hold& hold);
  /// Sends the direction's next datagram through the sockets, and so past conntrack.
  void hold_for_one_datagram(Direction direction) { hold(direction, {.seemed_drained = true}); }
  void extend_lease(Clock::time_point now);
  void limit_waiting(Direction direction, Clock::time_point now);
  void refresh_hidden_connections(Clock::time_point now);

  std::shared_ptr<FlowTable> table_;
  FlowTable::Entry entry_;
  RewriteRules rules_;
  bool wants_replies_;
  Connections connections_;
  Clock::time_point refreshed_at_;
  State state_ = State::waiting;  // as of the last renewal
  std::array<Half, 2> halves_{};
};

}  // namespace mesagate::offload
