#include "dispatcher/offload/eligibility.hpp"

namespace mesagate::offload {
namespace {

using Obstacle = std::optional<State>;

Obstacle obstacle_towards(const HostDestination& host, const Leg& leg) {
  if (leg.drop_reason || !leg.has_upstream()) return State::no_host;
  if (host.socket.accepts_from != UpstreamOptions::AcceptsFrom::host_and_port) return State::follow_port;
  if (host.socket.transparent) return State::transparent;
  if (host.socket.fixed_port != 0) return State::source_port;  // the rules of its flows would have one key
  const bool header_is_sent = host.client_address == config::ClientAddress::proxy_v2_first && leg.used;
  if (!leg.egress.header.empty() && !header_is_sent) return State::proxy_header;
  return std::nullopt;
}

Obstacle obstacle_in_leg(const Leg& leg) {
  return leg.target.visit([&](const HostDestination& host) { return obstacle_towards(host, leg); },
                          [](const RotationDestination&) { return Obstacle(State::per_datagram); },
                          [](const GroupDestination&) { return Obstacle(State::group); },
                          [](const GatewayDestination&) { return Obstacle(State::link); },
                          [](const NoDestination&) { return Obstacle(State::no_host); });
}

}  // namespace

std::optional<State> obstacle_in_plan(const Session& session) {
  if (session.flow().is_remote()) return State::link;
  // A flow from a group has one of this machine's own addresses, so its rule would take datagrams of other routes.
  if (session.echo_risk() != EchoRisk::none || session.policy().from_group) return State::group;
  if (session.legs().size() > 1) return State::copies;
  if (session.leads_nowhere()) return State::no_host;
  const Leg& leg = session.legs().front();
  if (const auto obstacle = obstacle_in_leg(leg)) return obstacle;
  if (session.inspection() == Inspection::all) return State::quic;
  if (session.policy().rate_limit) return State::rate_limit;
  if (session.policy().has_bandwidth()) return State::bandwidth;
  if (session.policy().limits_replies()) return State::amplification;
  if (session.policy().replies.value_or(0) != 0 || session.is_retired()) return State::replies;
  if (session.flow().client.ip.is_v4() != leg.address().ip.is_v4()) return State::families;
  return std::nullopt;
}

}  // namespace mesagate::offload
