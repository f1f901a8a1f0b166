// The checks on single datagrams that must see the traffic of all lanes. Any lane may call them. Each keeps its tables
// in monitors of its own, and hashes before it enters one.
#pragma once

#include "router/filters/amplification_limiter.hpp"
#include "router/filters/bandwidth_limiter.hpp"
#include "router/filters/echo_filter.hpp"
#include "router/filters/rate_limiter.hpp"

namespace mesagate {

struct DatagramFilters {
  /// Why this request must not pass, if there is a reason.
  std::optional<DropReason> check(const Flow& flow, const RoutePolicy& policy, EchoRisk echo_risk, Bytes payload,
                                  Clock::time_point now);
  /// The part of that which concerns `rate_limit` and `bandwidth`.
  std::optional<DropReason> check_rates(const Flow& flow, const RoutePolicy& policy, std::size_t bytes,
                                        Clock::time_point now);
  /// Why a new flow's first request would not pass those two just now. It counts nothing.
  std::optional<DropReason> foresee(const Flow& flow, const RoutePolicy& policy, Clock::time_point now);
  /// Why this reply must not pass. `own` is what its session or its query has passed so far.
  std::optional<DropReason> check_reply(const Flow& flow, const Limits& limits, std::size_t bytes,
                                        const TrafficStats& own, Clock::time_point now);

  RateLimiter rate_limiter;
  BandwidthLimiter bandwidth;
  AmplificationLimiter amplification;
  EchoFilter echo_filter;
};

}  // namespace mesagate
