#include "router/mesh/mesh_routes.hpp"

namespace mesagate {

void MeshRoutes::rebuild(const babel::Babel& babel, const StaticRoutes& static_routes, Duration grace,
                         Clock::time_point now) {
  const auto earlier = std::exchange(networks_, {});
  gateways_.clear();
  // A gateway's own entry sorts before those of its networks. Datagrams follow the route to the gateway.
  for (const auto& [destination, entry] : babel.entries()) {
    const babel::Route* selected = entry.routes.selected();
    if (destination.kind == babel::Destination::Kind::gateway) {
      if (selected != nullptr) gateways_[destination.origin] = {destination.name, selected->via, selected->metric};
    } else if (const auto fixed = static_routes.find(destination.name); fixed != static_routes.end()) {
      const babel::Route* route = fixed->second != nullptr ? entry.routes.find(fixed->second->id) : nullptr;
      if (route != nullptr && route->metric != babel::kInfinity) add_path(destination, *route, route->via);
    } else if (selected != nullptr && gateways_.contains(destination.origin)) {
      add_path(destination, *selected, gateways_[destination.origin].next_hop);
    }
  }
  add_static_paths(babel, static_routes);

  next_due_ = Clock::time_point::max();
  for (const auto& [name, paths] : earlier) hold_down(name, paths, grace, now);
  const auto order = [](const Path& path) { return std::tuple(path.offer.grade, path.metric, path.offer.exit); };
  for (auto& [name, paths] : networks_) {
    std::sort(paths.begin(), paths.end(),
              [&](const Path& one, const Path& other) { return order(one) < order(other); });
  }
}

void MeshRoutes::forget(const babel::Destination& offer) {
  const auto paths = networks_.find(offer.name);
  if (paths == networks_.end()) return;
  std::erase_if(paths->second, [&](const Path& path) { return path.offer.exit == offer.origin; });
  if (paths->second.empty()) networks_.erase(paths);
}

void MeshRoutes::add_path(const babel::Destination& destination, const babel::Route& route, NeighbourId next_hop) {
  const auto grade = route.metric < babel::kLastResort ? ExitOffer::Grade::healthy : ExitOffer::Grade::last_resort;
  networks_[destination.name].push_back({{destination.origin, next_hop, grade}, route.metric});
}

// A static route leads to its neighbour even if that says nothing of the name. The neighbour then counts the drops.
void MeshRoutes::add_static_paths(const babel::Babel& babel, const StaticRoutes& static_routes) {
  for (const auto& [name, neighbour] : static_routes) {
    if (neighbour == nullptr || networks_.contains(name)) continue;
    networks_[name].push_back(
        {{neighbour->gateway, neighbour->id, ExitOffer::Grade::last_resort}, babel.link_to(neighbour->id).cost()});
  }
}

void MeshRoutes::hold_down(const std::string& name, const std::vector<Path>& earlier, Duration grace,
                           Clock::time_point now) {
  std::set<GatewayId> exits;
  if (const auto present = networks_.find(name); present != networks_.end()) {
    for (const Path& path : present->second) exits.insert(path.offer.exit);
  }
  for (Path path : earlier) {
    path.hold_down_ends = std::min(path.hold_down_ends, now + grace);
    if (path.hold_down_ends <= now || exits.contains(path.offer.exit)) continue;
    const auto gateway = gateways_.find(path.offer.exit);
    path.offer.next_hop = gateway == gateways_.end() ? NeighbourId{} : gateway->second.next_hop;
    path.offer.grade = ExitOffer::Grade::held_down;
    networks_[name].push_back(path);
    next_due_ = std::min(next_due_, path.hold_down_ends);
  }
}

MeshFib MeshRoutes::fib() const {
  MeshFib fib;
  for (const auto& [id, gateway] : gateways_) {
    fib.next_hops[id] = gateway.next_hop;
    fib.names[id] = gateway.name;
  }
  for (const auto& [name, paths] : networks_) {
    std::vector<ExitOffer>& offers = fib.offers[network_id(name)];
    for (const Path& path : paths) offers.push_back(path.offer);
  }
  return fib;
}

std::set<std::string> MeshRoutes::duplicate_names(const std::string& own) const {
  std::set<std::string_view> seen{own};
  std::set<std::string> shared;
  for (const auto& [id, gateway] : gateways_) {
    if (!seen.insert(gateway.name).second) shared.insert(gateway.name);
  }
  return shared;
}

}  // namespace mesagate
