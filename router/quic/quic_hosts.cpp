// The part of ForwardingTable that answers questions about QUIC flows.
#include "router/forwarding_table.hpp"

namespace mesagate {

bool ForwardingTable::balances_quic(const Plan& plan) const {
  return !plan.targets.empty() && quic_networks_.contains(plan.targets.front().network);
}

std::optional<NetworkId> ForwardingTable::network_of(const Flow& flow, CurrentTargets current) const {
  if (flow.is_remote()) {
    const auto found = networks_.find(flow.network);
    return found != networks_.end() && found->second.is_exported() ? std::optional(flow.network) : std::nullopt;
  }
  const RouteMatcher::Entry* route = routes_.match(flow, {}, current);
  return route != nullptr && !route->networks.empty() ? std::optional(route->networks.front()) : std::nullopt;
}

bool ForwardingTable::reads_quic(const Flow& flow) const {
  if (routes_.depends_on_name(flow)) return true;
  const auto network = quic_networks_.empty() ? std::nullopt : network_of(flow, {});
  return network && quic_networks_.contains(*network);
}

QuicChoices ForwardingTable::quic_choices(const Flow& flow) const {
  const std::optional<NetworkId> nameless = network_of(flow, {});
  QuicChoices choices{.needs_name = routes_.depends_on_name(flow),
                      .has_other_route = nameless && !quic_networks_.contains(*nameless)};
  const auto add_hosts = [&](NetworkId id) {
    const Target there{id};
    const std::array current{&there};
    if (network_of(flow, current) != id) return;
    const auto port_offset =
        flow.is_remote() ? flow.port_offset
                         : static_cast<std::uint16_t>(flow.local.port - routes_.match(flow, {}, current)->first_port);
    networks_.at(id).list_quic_hosts(flow, port_offset, choices.hosts);
  };
  if (choices.needs_name) {
    choices.limit_of_all_names = routes_.limit_of_all_names(flow);
    for (const NetworkId id : quic_networks_) add_hosts(id);
  } else if (nameless && quic_networks_.contains(*nameless)) {
    add_hosts(*nameless);
  }
  return choices;
}

std::optional<RoutePolicy> ForwardingTable::policy_towards(const Flow& flow, NetworkId network) const {
  const Target there{network};
  const std::array current{&there};
  if (network_of(flow, current) != network) return std::nullopt;
  if (!flow.is_remote()) return routes_.match(flow, {}, current)->policy;
  return fib_.permissions->allows_flow(flow.origin, network) ? std::optional(RoutePolicy{}) : std::nullopt;
}

std::optional<Plan> ForwardingTable::plan_with_host(const Flow& flow, const QuicHost& host, const ServerName& name) {
  const Target there{host.network, HostDestination{host.address}};
  return plan(flow, std::array{&there}, name);
}

}  // namespace mesagate
