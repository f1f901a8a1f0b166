// Turns the router's targets into legs, which datagrams can be sent on: opens, redirects and closes their upstream
// sockets, and writes their headers. It may block in the kernel, so it is never called inside the router's monitor.
#pragma once

#include "dispatcher/budget.hpp"
#include "dispatcher/tx_queues.hpp"
#include "router/plan.hpp"

namespace mesagate {

class Session;

/// One target of a session, with the means to reach it.
struct Leg {
  [[nodiscard]] bool has_upstream() const { return egress.upstream != UpstreamId{}; }
  /// The host or the group that the router chose. With `follow_port`, the egress may have moved on to another port.
  [[nodiscard]] Address address() const { return target.socket().address; }
  [[nodiscard]] UpstreamOptions socket_options() const { return target.socket().options; }

  Target target{};
  Egress egress{};
  std::optional<DropReason> drop_reason{};  // set if nothing can be sent on this leg
  std::uint8_t unanswered = 0;              // datagrams sent since the last reply
  bool used = false;                        // whether anything has been sent on it
  bool was_answered = false;                // whether its host has ever replied on it
  int error = 0;                            // the errno, if its socket could not be opened
  std::uint64_t host_replies = 0;           // how many its host had sent to anyone when the session's wait began
};

class LegBuilder {
 public:
  LegBuilder(GatewayId self, const TxQueues& tx_queues, SessionBudget& budget)
      : self_(self), tx_queues_(tx_queues), budget_(budget) {}

  /// Makes one leg for each target, and uses up the `old` legs.
  std::vector<Leg> build(const Session& session, std::vector<Target> targets, std::vector<Leg> old);
  [[nodiscard]] Egress build_reply_egress(const Session& session, NeighbourId reply_hop) const;
  /// Tries again for a leg whose socket could not be opened.
  void reopen(const Session& session, Leg& leg);
  /// Unless the session `has_all_replies`, the port rests afterwards.
  void close(const Leg& leg, bool has_all_replies = false);

  /// Gives a leg a socket from before an upgrade, or from another driver.
  void adopt(const Session& session, Leg& leg, Descriptor socket);
  /// Takes the leg's socket from its driver, which must not be reading.
  Descriptor release(Leg& leg);
  /// -1 if the leg has no socket.
  [[nodiscard]] int descriptor_of(const Leg& leg) const;

 private:
  void keep_upstream(const Session& session, Leg& leg, std::vector<Leg>& spare);
  void connect(const Session& session, Leg& leg, std::span<const Leg> all, std::vector<Leg>& spare);
  void open_upstream(const Session& session, Leg& leg, std::span<const Leg> all, std::vector<Leg>& spare);
  void add_siblings(UpstreamRequest& request, std::span<const Leg> legs) const;
  [[nodiscard]] Egress egress_to(const GatewayDestination& gateway, const Session& session, const Target& target) const;
  /// Null if such a socket takes none of our ports.
  [[nodiscard]] Quota* port_quota(const UpstreamOptions& options) const;
  void take_from_budget(const Leg& leg);
  void return_to_budget(const Leg& leg);

  GatewayId self_;
  const TxQueues& tx_queues_;
  SessionBudget& budget_;
};

}  // namespace mesagate
