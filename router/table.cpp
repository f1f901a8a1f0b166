#include "router/table.hpp"

namespace mesagate {

RouteMap::RouteMap(const config::Config& config, const DriverMap& drivers) {
  std::unordered_map<std::string_view, std::size_t> networks;
  for (const config::Network& network : config.networks) networks.emplace(network.name, networks.size());

  std::unordered_map<DriverId, std::vector<std::pair<Prefix, PrefixTable::Value>>> sources;
  for (const config::Route& route : config.routes) {
    const auto number = static_cast<PrefixTable::Value>(routes_.size());
    Route& entry = routes_.emplace_back(Route{{route.idle, route.replies, route.dscp}, {}});
    for (const std::string& to : route.to) entry.networks.push_back(networks.at(to));
    const DriverId driver = drivers.at(route.from);
    if (route.source.empty()) ingresses_[driver].anyone = number;
    for (const Prefix& prefix : route.source) sources[driver].emplace_back(prefix, number);
  }
  for (auto& [driver, prefixes] : sources) ingresses_[driver].sources = PrefixTable(std::move(prefixes));
}

const RouteMap::Route* RouteMap::match(const Flow& flow) const {
  const auto ingress = ingresses_.find(flow.driver);
  if (ingress == ingresses_.end()) return nullptr;
  auto number = ingress->second.sources.longest_match(flow.client.ip);
  if (!number) number = ingress->second.anyone;
  return number ? &routes_[*number] : nullptr;
}

bool Table::plan(const Flow& flow, Plan& plan) {
  const RouteMap::Route* route = routes_.match(flow);
  if (route == nullptr) return false;
  plan.generation = generation_;
  plan.policy = route->policy;
  previous_.assign(plan.targets.begin(), plan.targets.end());
  plan.targets.clear();
  for (const std::size_t network : route->networks)
    plan.targets.push_back(networks_[network].target_for(flow, previous_));
  return true;
}

void Table::swap(RouteMap& routes, std::vector<Network>& networks) {
  std::swap(routes_, routes);
  networks_.swap(networks);
  ++generation_;
}

void Table::swap_hosts(std::size_t network, Network& fresh) {
  networks_.at(network).swap_hosts(fresh);
  ++generation_;
}

}  // namespace mesagate
