#include "router/filters/session_limiter.hpp"

namespace mesagate {
namespace {

std::uint32_t count_at(const std::unordered_map<std::uint64_t, std::uint32_t>& counts, std::uint64_t key) {
  const auto found = counts.find(key);
  return found == counts.end() ? 0 : found->second;
}

bool is_below(const config::MaxSessions& most, const std::unordered_map<std::uint64_t, std::uint32_t>& counts,
              ClaimKeys keys) {
  return count_at(counts, keys.route) < most.total.value_or(UINT32_MAX) &&
         count_at(counts, keys.source) < most.per_source.value_or(UINT32_MAX);
}

std::uint64_t dns_over_tcp_key(std::uint64_t route) { return ~route; }

}  // namespace

void ClaimKeys::operator()(SessionLimiter* limiter) const {
  auto counts = limiter->counts_.enter();
  for (const std::uint64_t key : {route, source}) {
    if (--counts->at(key) == 0) counts->erase(key);
  }
}

ClaimKeys SessionLimiter::keys_of(const Ip& client, const RoutePolicy& policy, Transport transport) const {
  const Limits& limits = *policy.limits;
  const std::uint64_t route = policy.dns && transport == Transport::tcp ? dns_over_tcp_key(limits.route) : limits.route;
  std::array<std::uint8_t, 32> buffer{};
  WireWriter out(buffer);
  out.put(route);
  out.put_address({limits.source_of(client).first, 0});
  return {route, hasher_(out.written())};
}

std::optional<SessionClaim> SessionLimiter::claim_within(const config::MaxSessions& most, ClaimKeys keys) {
  auto counts = counts_.enter();
  if (!is_below(most, *counts, keys)) return std::nullopt;
  ++(*counts)[keys.route];
  ++(*counts)[keys.source];
  return SessionClaim(this, keys);
}

bool SessionLimiter::has_room(const Ip& client, const RoutePolicy& policy, Transport transport) {
  if (!applies_to(policy)) return true;
  const ClaimKeys keys = keys_of(client, policy, transport);
  return is_below(*policy.limits->max_sessions, *counts_.enter(), keys);
}

void SessionLimiter::follow(SessionClaim& claim, const Ip& client, const RoutePolicy& policy, Transport transport) {
  if (!applies_to(policy)) return claim.reset();
  const ClaimKeys keys = keys_of(client, policy, transport);
  if (!claim || claim.get_deleter() != keys) claim = claim_within({}, keys).value_or(nullptr);
}

std::uint32_t SessionLimiter::claims_on(std::uint64_t route) {
  auto counts = counts_.enter();
  return count_at(*counts, route) + count_at(*counts, dns_over_tcp_key(route));
}

}  // namespace mesagate
