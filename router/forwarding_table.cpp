#include "router/forwarding_table.hpp"

namespace mesagate {
namespace {

bool reaches_many(const Target& target) {
  const UpstreamOptions::AcceptsFrom from = target.socket().options.accepts_from;
  return from == UpstreamOptions::AcceptsFrom::anyone || from == UpstreamOptions::AcceptsFrom::nobody;
}

// A flow never leaves a host that lives, unless that is a backup.
bool is_settled(const Target& target) {
  return target.visit(
      [&](const HostDestination& one) {
        return target.host() != nullptr && target.host()->is_alive() && !one.is_backup;
      },
      [](const GroupDestination&) { return true; }, [](const RotationDestination&) { return false; },
      [](const GatewayDestination&) { return false; }, [](const NoDestination&) { return false; });
}

}  // namespace

bool ForwardingTable::still_holds(const Flow& flow, std::uint64_t planned_at, CurrentTargets targets) const {
  if (planned_at < all_outdated_at_ || (flow.is_remote() && planned_at < mesh_changed_at_)) return false;
  return std::all_of(targets.begin(), targets.end(), [&](const Target* target) {
    const auto changed_at = network_changed_at_.find(target->network);
    if (changed_at != network_changed_at_.end() && planned_at < changed_at->second) return false;
    return planned_at >= health_changed_at_ || is_settled(*target);
  });
}

std::optional<Plan> ForwardingTable::plan(const Flow& flow, CurrentTargets current, const ServerName& name) {
  std::optional<Plan> made = flow.is_remote() ? plan_remote_flow(flow, current) : plan_local_flow(flow, current, name);
  if (made && reads_quic(flow)) made->protocol = Protocol::quic;
  return made;
}

std::optional<Plan> ForwardingTable::plan_new_flow(const Flow& flow, const Findings& findings) {
  if (!findings.place) return plan(flow, {}, findings.server_name);
  const auto& [network, host, exit] = *findings.place;
  const Target there =
      exit != GatewayId{} ? Target{network, GatewayDestination{exit}} : Target{network, HostDestination{host}};
  return plan(flow, std::array{&there}, findings.server_name);
}

std::optional<NetworkId> ForwardingTable::network_of(const Flow& flow, CurrentTargets current) const {
  if (flow.is_remote()) {
    const auto found = networks_.find(flow.network);
    return found != networks_.end() && found->second.is_exported() ? std::optional(flow.network) : std::nullopt;
  }
  const RouteMatcher::Entry* route = routes_.match(flow, {}, current);
  return route != nullptr && !route->networks.empty() ? std::optional(route->networks.front()) : std::nullopt;
}

std::optional<RoutePolicy> ForwardingTable::policy_towards(const Flow& flow, NetworkId network) const {
  const Target there{network};
  const std::array current{&there};
  if (network_of(flow, current) != network) return std::nullopt;
  if (!flow.is_remote()) return routes_.match(flow, {}, current)->policy;
  return fib_.permissions->allows_flow(flow.origin, network) ? std::optional(RoutePolicy{}) : std::nullopt;
}

std::optional<Plan> ForwardingTable::plan_local_flow(const Flow& flow, CurrentTargets current, const ServerName& name) {
  const RouteMatcher::Entry* route = routes_.match(flow, name, current);
  if (route == nullptr) return std::nullopt;
  const std::uint16_t port_offset = route->port_offset(flow);
  Plan plan{.policy = route->policy};
  plan.targets.reserve(route->networks.size());
  for (const NetworkId id : route->networks) {
    Target& target = plan.targets.emplace_back(choose_target(id, flow, port_offset, current));
    target.returns_replies = route->copies_reply || id == route->networks.front();
    const bool may_reach_group = target.as<GatewayDestination>() != nullptr && route->policy.from_group;
    if (reaches_many(target) || may_reach_group) plan.echo_risk = echo_risk_of(flow);
  }
  if (route->policy.dns) {
    // Links carry only flows, so queries to another gateway have a session after all.
    plan.takes_requests = plan.targets.front().as<GatewayDestination>() != nullptr || !serves_itself(*route);
    if (plan.takes_requests) plan.policy.replies = 1;
  }
  return plan;
}

bool ForwardingTable::serves_itself(const RouteMatcher::Entry& route) const {
  const auto found = networks_.find(route.networks.front());
  if (found == networks_.end()) return false;
  const auto offers = found->second.is_exported() ? offers_for(found->first) : std::span<const ExitOffer>();
  return offers.empty() || offers.front().grade != ExitOffer::Grade::healthy || found->second.is_alive();
}

std::shared_ptr<HostState> ForwardingTable::host_at(NetworkId network, const Address& address) const {
  const auto found = networks_.find(network);
  return found != networks_.end() ? found->second.host_at(address) : nullptr;
}

HostChoice ForwardingTable::choose_for_connection(const RouteMatcher::Entry& route, const Flow& flow,
                                                  TriedHosts tried) {
  const auto found = networks_.find(route.networks.front());
  if (found == networks_.end()) return {};
  return found->second.choose_for_connection(flow, route.port_offset(flow), tried);
}

HostChoice ForwardingTable::choose_for_query(const RouteMatcher::Entry& route, const Flow& flow, TriedHosts tried,
                                             bool is_second_opinion) {
  const auto found = networks_.find(route.networks.front());
  if (found == networks_.end()) return {};
  return found->second.choose_for_query(flow, route.port_offset(flow), tried, is_second_opinion);
}

// Another gateway names a network and nothing more. It gets only what we export, and is never sent on to a third.
std::optional<Plan> ForwardingTable::plan_remote_flow(const Flow& flow, CurrentTargets current) {
  const auto network = networks_.find(flow.network);
  if (network == networks_.end() || !network->second.is_exported()) return std::nullopt;
  if (!fib_.permissions->allows_flow(flow.origin, flow.network)) return std::nullopt;
  Plan plan{.reply_hop = fib_.next_hop(flow.origin)};
  Target& target = plan.targets.emplace_back(network->second.choose_target(flow, flow.port_offset, current));
  target.returns_replies = true;
  if (reaches_many(target)) plan.echo_risk = echo_risk_of(flow);
  return plan;
}

EchoRisk ForwardingTable::echo_risk_of(const Flow& flow) const {
  // The kernel hands our own broadcasts back to us, from one of our own addresses.
  const bool may_be_ours =
      !flow.is_remote() && local_->assigned.contains(flow.client.ip) && !flow.client.ip.is_loopback();
  return flow.client.port != flow.local.port && !may_be_ours ? EchoRisk::own_answer : EchoRisk::shared_answer;
}

// This is the failover policy. A flow stays where it is for as long as that works, because a move gives it another
// server. Otherwise it prefers a live host to a dead one, and one of our own to another gateway's.
Target ForwardingTable::choose_target(NetworkId id, const Flow& flow, std::uint16_t port_offset,
                                      CurrentTargets current) {
  const auto found = networks_.find(id);
  Network* local = found == networks_.end() ? nullptr : &found->second;
  // A network that has been renamed has no target under its name, but may well have the host of another target.
  const auto own = std::find_if(current.begin(), current.end(), [&](const Target* one) { return one->network == id; });
  const CurrentTargets keepable = own == current.end() ? current : CurrentTargets(own, 1);
  const auto here = [&] { return local->choose_target(flow, port_offset, keepable); };
  const auto through = [&](const ExitOffer& offer) {
    return Target{id, GatewayDestination{offer.exit, offer.next_hop, port_offset}};
  };

  // A network that we do not export is private, whatever other gateways offer under the same name.
  if (local != nullptr && !local->is_exported()) return here();

  const auto offers = offers_for(id);
  const auto* gateway = own == current.end() ? nullptr : (*own)->as<GatewayDestination>();
  const auto is_current = [&](const ExitOffer& offer) { return gateway != nullptr && offer.exit == gateway->exit; };
  const auto current_offer = std::find_if(offers.begin(), offers.end(), is_current);
  const bool still_offered = current_offer != offers.end();
  const auto best_is = [&](ExitOffer::Grade grade) { return !offers.empty() && offers.front().grade == grade; };

  // After an upgrade the links need a moment to come back. The flow waits for its exit meanwhile.
  if (gateway != nullptr && !still_offered && fib_.settling) return through({.exit = gateway->exit});
  // It stays at an exit that has a live host, or whose route is only held down.
  if (still_offered && current_offer->grade != ExitOffer::Grade::last_resort) return through(*current_offer);
  // It goes to a live host: one of ours, or else one at the nearest exit.
  if (local != nullptr && (local->is_alive() || local->is_draining(keepable))) return here();
  if (best_is(ExitOffer::Grade::healthy)) return through(offers.front());
  // All hosts seem dead. The checks may be wrong, so it keeps trying: where it is, here, or at the nearest exit.
  if (still_offered) return through(*current_offer);
  if (local != nullptr) return here();
  return best_is(ExitOffer::Grade::last_resort) ? through(offers.front()) : Target{.network = id};
}

std::span<const ExitOffer> ForwardingTable::offers_for(NetworkId id) const {
  const auto found = fib_.offers.find(id);
  return found == fib_.offers.end() ? std::span<const ExitOffer>() : found->second;
}

void ForwardingTable::swap(RouteMatcher& routes, Networks& networks) {
  std::swap(routes_, routes);
  routes_.heed(bans_);
  networks_.swap(networks);
  quic_networks_.clear();
  for (const auto& [id, network] : networks_) {
    if (network.balances_quic()) quic_networks_.insert(id);
  }
  outdate_all_plans();
}

void ForwardingTable::swap(Network& network) {
  std::swap(networks_.at(network.id()), network);
  network_changed_at_[network.id()] = advance_generation();
}

void ForwardingTable::swap(MeshFib& fib) {
  std::swap(fib_, fib);
  std::erase_if(in_reach_since_, [&](const auto& entry) { return !fib_.names.contains(entry.first); });
  for (const auto& [gateway, name] : fib_.names) in_reach_since_.try_emplace(gateway, Clock::now());

  // Other gateways choose the names of their networks, so the list of those that have changed needs a bound.
  constexpr std::size_t kMostChangedNetworks = 65536;
  if (fib_.settling != fib.settling || network_changed_at_.size() > kMostChangedNetworks) return outdate_all_plans();
  mesh_changed_at_ = advance_generation();
  for (const auto& [id, offers] : fib.offers) {
    if (!std::ranges::equal(offers, offers_for(id))) network_changed_at_[id] = mesh_changed_at_;
  }
  for (const auto& [id, offers] : fib_.offers) {
    if (!fib.offers.contains(id)) network_changed_at_[id] = mesh_changed_at_;
  }
}

}  // namespace mesagate
