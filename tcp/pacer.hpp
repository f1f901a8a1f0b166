// Holds one direction of a connection to its route's `bandwidth`. What may not pass yet stays in the kernel, whose TCP
// slows the sender down.
#pragma once

#include "router/router_view.hpp"
#include "tcp/socket.hpp"

namespace mesagate::tcp {

class Pacer {
 public:
  /// The flow and the policy must outlive it, and may change.
  Pacer(asio::io_context& io, RouterView& router, const Flow& flow, const RoutePolicy& policy, Direction direction)
      : limiter_(router.filters().bandwidth), flow_(flow), policy_(policy), direction_(direction), timer_(io) {}

  /// How many bytes may pass now. If none may, `then` is called when some may.
  std::size_t allowance(const auto& then) { return policy_.has_bandwidth() ? await_turn(then) : SIZE_MAX; }
  void charge(std::size_t bytes);
  /// Call when the route's limits have changed. It ends a wait that was reckoned by the old ones.
  void start_afresh();
  void cancel() { timer_.cancel(); }

 private:
  std::size_t await_turn(const Callback& then);
  void wake_at(Clock::time_point time);

  BandwidthLimiter& limiter_;
  const Flow& flow_;
  const RoutePolicy& policy_;
  Direction direction_;
  std::optional<Clock::time_point> turn_;  // unset until the connection has joined the queue
  Timer timer_;
  Callback waiting_;
};

}  // namespace mesagate::tcp
