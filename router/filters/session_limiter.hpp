// The `max_sessions` of routes. Whatever counts as a session holds a claim, and is counted for as long as that lives.
// So the counts are exact across lanes and TCP, and the table has at most two entries for each claim.
#pragma once

#include <unordered_map>

#include "router/plan.hpp"

namespace mesagate {

class SessionLimiter;

/// The keys of the two counts that a claim is part of.
struct ClaimKeys {
  friend bool operator==(const ClaimKeys&, const ClaimKeys&) = default;
  /// Gives the claim back.
  void operator()(SessionLimiter* limiter) const;

  std::uint64_t route = 0;
  std::uint64_t source = 0;
};
/// It is null on a route without `max_sessions`, and must not outlive its limiter.
using SessionClaim = std::unique_ptr<SessionLimiter, ClaimKeys>;

class SessionLimiter {
 public:
  /// With `protocol: dns`, TCP has counts of its own. Forged queries could otherwise close the way that a real client
  /// falls back to.
  enum class Transport : std::uint8_t { udp, tcp };

  static bool applies_to(const RoutePolicy& policy) { return policy.limits && policy.limits->max_sessions; }

  /// Nothing if the client's source or the route is at its limit.
  std::optional<SessionClaim> try_claim(const Ip& client, const RoutePolicy& policy,
                                        Transport transport = Transport::udp) {
    return applies_to(policy) ? claim_within(*policy.limits->max_sessions, keys_of(client, policy, transport))
                              : std::optional(SessionClaim());
  }
  /// Whether that would succeed.
  bool has_room(const Ip& client, const RoutePolicy& policy, Transport transport = Transport::udp);
  /// Makes the claim one on this route, whatever its limits. It is for what exists already.
  void follow(SessionClaim& claim, const Ip& client, const RoutePolicy& policy, Transport transport = Transport::udp);
  /// For the route with this number.
  std::uint32_t claims_on(std::uint64_t route);

 private:
  friend ClaimKeys;

  [[nodiscard]] ClaimKeys keys_of(const Ip& client, const RoutePolicy& policy, Transport transport) const;
  std::optional<SessionClaim> claim_within(const config::MaxSessions& most, ClaimKeys keys);

  Hasher hasher_ = Hasher::secret();
  Monitor<std::unordered_map<std::uint64_t, std::uint32_t>> counts_{"session limiter"};
};

}  // namespace mesagate
