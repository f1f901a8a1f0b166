#include "router/filters/datagram_filters.hpp"

namespace mesagate {

std::optional<DropReason> DatagramFilters::check(const Flow& flow, const RoutePolicy& policy, EchoRisk echo_risk,
                                                 Bytes payload, Clock::time_point now) {
  if (const auto reason = check_rates(flow, policy, payload.size(), now)) return reason;
  const bool needs_own_answer = echo_risk == EchoRisk::own_answer && policy.replies != 0;
  if (echo_risk != EchoRisk::none && !echo_filter.admits(flow, needs_own_answer, payload, now)) return DropReason::echo;
  if (policy.limits && policy.limits->amplification)
    amplification.note_request(flow, *policy.limits, payload.size(), now);
  return std::nullopt;
}

std::optional<DropReason> DatagramFilters::check_rates(const Flow& flow, const RoutePolicy& policy, std::size_t bytes,
                                                       Clock::time_point now) {
  if (policy.rate_limit && !rate_limiter.admits(flow, *policy.rate_limit, now)) return DropReason::rate_limit;
  if (policy.has_bandwidth() && !bandwidth.admits(flow, *policy.limits, Direction::requests, bytes, now))
    return DropReason::bandwidth;
  return std::nullopt;
}

std::optional<DropReason> DatagramFilters::foresee(const Flow& flow, const RoutePolicy& policy, Clock::time_point now) {
  if (policy.rate_limit && !rate_limiter.would_admit(flow, *policy.rate_limit, now)) return DropReason::rate_limit;
  if (policy.has_bandwidth() && !bandwidth.would_admit(flow, *policy.limits, now)) return DropReason::bandwidth;
  return std::nullopt;
}

// Amplification comes first, so that the replies to a forger do not use up the bandwidth of the others.
std::optional<DropReason> DatagramFilters::check_reply(const Flow& flow, const Limits& limits, std::size_t bytes,
                                                       const TrafficStats& own, Clock::time_point now) {
  if (limits.amplification && !amplification.admits_reply(flow, limits, bytes, own, now))
    return DropReason::amplification;
  if (limits.bandwidth && !bandwidth.admits(flow, limits, Direction::replies, bytes, now)) return DropReason::bandwidth;
  return std::nullopt;
}

}  // namespace mesagate
