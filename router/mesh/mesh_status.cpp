// The part of MeshControl that tells a user why a name is or is not reachable.
#include "crypto/key_text.hpp"
#include "router/mesh/mesh_control.hpp"

namespace mesagate {
namespace {

std::string link_state(bool works, bool heard) {
  if (works) return "up";
  return heard ? "one-way" : "silent";
}

std::string refusal_text(const babel::Destination& destination, const std::string& neighbour, std::string_view why) {
  const bool is_gateway = destination.kind == babel::Destination::Kind::gateway;
  return fmt::format("'trust' refuses the {} '{}' from {}: {}", is_gateway ? "gateway" : "network", destination.name,
                     neighbour, why);
}

}  // namespace

MeshRouteStatus MeshControl::describe(GatewayId exit, NeighbourId next_hop, unsigned metric) const {
  MeshRouteStatus path{.gateway = {}, .next_hop = {}, .interface = {}, .metric = metric};
  if (const auto neighbour = neighbours_.find(next_hop); neighbour != neighbours_.end()) {
    path.gateway = path.next_hop = neighbour->second.info.name;
    path.interface = neighbour->second.interface;
  }
  if (const auto gateway = routes_.gateways().find(exit); gateway != routes_.gateways().end()) {
    path.gateway = gateway->second.name;
  }
  return path;
}

std::map<GatewayId, std::string> MeshControl::gateway_names() const {
  std::map<GatewayId, std::string> names;
  for (const auto& [id, gateway] : routes_.gateways()) names[id] = gateway.name;
  return names;
}

LinkStatus MeshControl::describe(const NeighbourEntry& neighbour, link::NeighbourInfo latest) const {
  const babel::LinkCost& link = babel_.link_to(latest.id);
  const auto features = link::LinkFeatures::of(latest.version);
  if (link.hellos) {  // They stand in for the measurements of the link's only path.
    link::PathInfo& path = latest.paths.front();
    path.works = neighbour.up;
    path.heard = link.hellos->is_heard();
    path.round_trip = link.hellos->round_trip();
  }
  const link::PathInfo& best = latest.paths.front();
  LinkStatus status{.interface = neighbour.interface,
                    .neighbour = latest.name,
                    .address = best.endpoint.remote.to_string(),
                    .state = link_state(neighbour.up, best.heard),
                    .cost = neighbour.up ? std::optional(link.cost()) : std::nullopt,
                    .round_trip = best.round_trip,
                    .traffic = neighbour.traffic(),
                    .version = static_cast<unsigned>(latest.version),
                    .lacks = features.lacks()};
  status.refused_routes = filter_.refused(latest.id);
  for (const auto& [destination, refused] : filter_.refused_routes(latest.id)) {
    if (status.refusals.size() == LinkStatus::kMostRefusals) break;
    status.refusals.push_back(refusal_text(destination, latest.name, refused.why));
  }
  for (const link::PathInfo& path : latest.paths) {
    status.paths.push_back(
        {.id = fmt::format("{:08x}", static_cast<std::uint32_t>(path.id)),
         .address = path.endpoint.remote.to_string(),
         .uplink = path.uplink,
         .state = link_state(path.works, path.heard),
         .standby = path.standby,
         .lossy = path.lossy,
         .mtu = path.mtu,
         .round_trip = path.round_trip,
         .loss = features.path_hellos ? std::optional(LinkLoss{path.loss_out, path.loss_in}) : std::nullopt,
         .max_payload = path.max_payload,
         .rate = path.rate,
         .is_rate_automatic = path.is_rate_automatic,
         .rate_in = path.rate_in});
  }
  status.paths.front().queue_bytes = latest.queue_bytes;
  status.paths.front().queue_delay = latest.queue_delay;
  return status;
}

void MeshControl::describe_links(RouterStatus& status) const {
  std::map<NeighbourId, LinkStatus> links;
  for (const auto& [interface, link] : links_) {
    for (const link::NeighbourInfo& latest : link->neighbours()) {
      const auto known = neighbours_.find(latest.id);
      if (known != neighbours_.end()) links.emplace(latest.id, describe(known->second, latest));
    }
  }
  for (auto& [id, link] : links) status.links.push_back(std::move(link));
  for (const auto& [interface, link] : links_) {
    for (const link::PeerInfo& peer : link->unanswered()) {
      status.links.push_back({interface, "", peer.label, peer.resolved ? "dialling" : "unresolved"});
    }
    for (const link::RefusedKey& refused : link->refused_keys()) {
      const std::string reason = refused.trusted_as.empty()
                                     ? "its key is not under 'trust'"
                                     : fmt::format("'trust' has its key under the name '{}'", refused.trusted_as);
      status.refused_keys.push_back({interface, format_key(refused.key), refused.name, refused.address.to_string(),
                                     reason, Clock::now() - refused.last_seen});
    }
  }
}

// The network itself may have been refused, or the gateway that offers it. Of a neighbour's rules we know only that
// there are some.
void MeshControl::blame_trust(NetworkStatus& network) const {
  if (!network.paths.empty() || network.problem != NetworkStatus::kNotExported) return;
  constexpr auto kGateway = babel::Destination::Kind::gateway;
  std::set<GatewayId> origins;
  for (const auto& [destination, entry] : babel_.entries()) {
    if (destination.kind != kGateway && destination.name == network.name && entry.routes.selected() != nullptr)
      origins.insert(destination.origin);
  }
  std::set<std::string> filtering;
  for (const auto& [id, neighbour] : neighbours_) {
    if (neighbour.filters_routes && neighbour.up && filtering.size() < 3) filtering.insert(neighbour.info.name);
    for (const auto& [destination, refused] : filter_.refused_routes(id)) {
      if (destination.kind == kGateway ? !origins.contains(destination.origin) : destination.name != network.name)
        continue;
      network.problem = refusal_text(destination, neighbour.info.name, refused.why);
      return;
    }
  }
  for (const std::string& name : filtering) network.problem += fmt::format(", or 'trust' at {} keeps it out", name);
}

void MeshControl::describe(RouterStatus& status, std::map<std::string, NetworkStatus> networks, Clock::time_point now) {
  rebuild(now);  // for the metrics, whose small changes do not cause it
  describe_links(status);
  for (const auto& [id, gateway] : routes_.gateways())
    status.gateways.push_back(describe(id, gateway.next_hop, gateway.metric));
  for (const auto& [name, report_at] : conflicts_) {
    if (report_at == Clock::time_point::max()) status.name_conflicts.push_back(name);
  }

  std::set<std::string_view> hidden;
  for (const config::Network& network : config_->networks) {
    if (!network.exported && network.via.empty()) hidden.insert(network.name);
  }
  for (const auto& [name, paths] : routes_.networks()) {
    if (hidden.contains(name)) continue;
    for (const MeshRoutes::Path& path : paths) {
      if (path.offer.grade == ExitOffer::Grade::held_down) continue;
      const MeshRouteStatus described = describe(path.offer.exit, path.offer.next_hop, path.metric);
      NetworkStatus& network = networks.try_emplace(name, NetworkStatus{name}).first->second;
      if (filter_.permissions()->refusal_to(path.offer.next_hop, {.network = network_id(name)})) {
        network.problem =
            fmt::format("'trust' refuses the way through {}: it is not in its 'offers'", described.next_hop);
      } else if (path.offer.grade == ExitOffer::Grade::healthy) {
        network.paths.push_back(described);
      } else if (path.metric >= babel::kLastResort) {
        network.problem = fmt::format("all its hosts at {} are down; flows keep trying them", described.gateway);
      } else {
        network.problem = fmt::format("{} neither exports it nor knows a way to it", described.gateway);
      }
    }
  }
  for (auto& [name, network] : networks) {
    blame_trust(network);
    status.networks.push_back(std::move(network));
  }
}

}  // namespace mesagate
