#include "router/mesh/trust/permissions.hpp"

namespace mesagate {

// A reply needs no more than a true sender, because the client's gateway takes replies only from the flow's own exit.
std::optional<std::string_view> Permissions::refusal_from(NeighbourId sender, const Envelope& envelope) const {
  const auto found = neighbours.find(sender);
  if (found == neighbours.end()) return "its link is not established, or it has been revoked";
  const Grant& grant = found->second;
  if (!grant.limits.is_limited()) return std::nullopt;
  if (!grant.gateways.contains(envelope.from)) return "it sends in the name of a gateway that is not behind it";
  if (envelope.kind == Envelope::Kind::request && !grant.limits.may_reach(envelope.network))
    return "it sends to a network that is not in its 'reaches'";
  return std::nullopt;
}

// Other gateways hear of narrower limits a moment later than we do, and their flows must not get through meanwhile.
std::optional<std::string_view> Permissions::refusal_to(NeighbourId receiver, const Envelope& envelope) const {
  const auto found = neighbours.find(receiver);
  if (found == neighbours.end()) return std::nullopt;
  const Grant& grant = found->second;
  if (envelope.kind == Envelope::Kind::request && !grant.limits.may_offer(envelope.network))
    return "it would get requests for a network that is not in its 'offers'";
  if (envelope.kind == Envelope::Kind::reply && !grant.may_use_exit(envelope.from))
    return "it would get replies from a gateway that offers nothing in its 'reaches'";
  return std::nullopt;
}

bool Permissions::allows_flow(GatewayId origin, NetworkId network) const {
  const auto speaker = speakers.find(origin);
  if (speaker == speakers.end()) return !revoked.contains(origin);
  return neighbours.at(speaker->second).limits.may_reach(network);
}

std::string_view Permissions::name_of(NeighbourId neighbour) const {
  const auto found = neighbours.find(neighbour);
  if (found == neighbours.end()) return "a gateway";
  return found->second.limits.name;
}

}  // namespace mesagate
