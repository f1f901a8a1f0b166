#include "router/mesh/trust/route_filter.hpp"

#include "router/mesh/trust/gateway_id.hpp"

namespace mesagate {
namespace {

using babel::Destination;

constexpr std::size_t kMaxLoggedRefusals = 64;        // For each gateway, from one reload to the next.
constexpr std::chrono::minutes kRevocationMemory{1};  // The lanes end the flows long before.

bool is_gateway(const Destination& destination) { return destination.kind == Destination::Kind::gateway; }

std::optional<std::set<NetworkId>> ids_of(const std::optional<std::vector<std::string>>& names) {
  if (!names) return std::nullopt;
  std::set<NetworkId> ids;
  for (const std::string& name : *names) ids.insert(network_id(name));
  return ids;
}

/// Whether `predicate` holds for an entry that names this gateway. A gateway has several for a while after a renaming.
template <class Predicate>
bool any_entry_for(const babel::Babel& babel, GatewayId gateway, Predicate predicate) {
  for (auto item = babel.entries().lower_bound({.origin = gateway});
       item != babel.entries().end() && item->first.origin == gateway && is_gateway(item->first); ++item) {
    if (predicate(item->first, item->second)) return true;
  }
  return false;
}

/// A neighbour that may offer something needs routes to all gateways, since any of them may send to it.
bool is_shown(const Permissions::Grant& neighbour, const Destination& destination) {
  if (!is_gateway(destination)) return neighbour.limits.may_reach(network_id(destination.name));
  const bool offers_nothing = neighbour.limits.offers && neighbour.limits.offers->empty();
  return !offers_nothing || neighbour.may_use_exit(destination.origin);
}

}  // namespace

RouteFilter::RouteFilter(GatewayId self, babel::Babel& babel, Log& log) : self_(self), babel_(babel), log_(log) {
  babel_.set_filter([this](NeighbourId to, const Destination& destination) {
    return limited_peer(to) == nullptr || is_shown(permissions_->neighbours.at(to), destination);
  });
}

void RouteFilter::configure(const config::Config& config, const Neighbours& neighbours, Clock::time_point now,
                            babel::Babel::Outbox& out) {
  auto earlier = std::exchange(trust_, {});
  own_name_ = config.name;
  reserved_names_ = {config.name};
  for (const config::Interface& interface : config.interfaces) {
    if (interface.has_identity()) trust_[interface.name];
    for (const config::TrustedGateway& gateway : interface.trust) {
      reserved_names_.insert(gateway.name);
      trust_[interface.name][gateway.name] = {{gateway.name, ids_of(gateway.offers), ids_of(gateway.reaches)},
                                              std::move(earlier[interface.name][gateway.name].destinations)};
      trust_[interface.name][gateway.name].is_dialled = !gateway.addresses.empty();
    }
  }
  const Permissions before = *permissions_;
  set_neighbours(neighbours, now);

  for (const auto& [id, after] : permissions_->neighbours) {
    const auto known = before.neighbours.find(id);
    if (known == before.neighbours.end() || known->second.limits == after.limits) continue;
    for (const auto& [destination, entry] : babel_.entries()) {
      if (is_shown(known->second, destination) && !is_shown(after, destination))
        out[id].emplace_back(babel::Update{.destination = destination, .interval_cs = 1});
    }
    // Both sides send all their routes again, of which more may now pass.
    out[id].emplace_back(babel::RouteRequest{});
    babel_.receive(id, babel::RouteRequest{}, now);
  }
}

void RouteFilter::set_neighbours(const Neighbours& neighbours, Clock::time_point now) {
  std::erase_if(peers_, [&](const auto& peer) { return !neighbours.contains(peer.first); });
  for (const auto& [id, node] : neighbours) {
    Peer& peer = peers_[id];
    const auto listed = trust_.find(node.interface);
    const bool is_listed = listed != trust_.end() && listed->second.contains(node.name);
    peer.node = node;
    peer.trusted = is_listed ? &listed->second.at(node.name) : nullptr;
    peer.revoked = !is_listed && listed != trust_.end();
  }
  outdated_ = true;
  refresh(now);
}

void RouteFilter::revoke(NeighbourId neighbour, Clock::time_point now) {
  const auto found = peers_.find(neighbour);
  if (found == peers_.end() || found->second.trusted == nullptr) return;
  found->second.trusted = nullptr;
  found->second.revoked = true;
  outdated_ = true;
  refresh(now);
}

const RouteFilter::Peer* RouteFilter::limited_peer(NeighbourId id) const {
  const auto found = peers_.find(id);
  return found != peers_.end() && found->second.is_limited() ? &found->second : nullptr;
}

bool RouteFilter::admit(NeighbourId from, babel::Message& message, Clock::time_point now) {
  if (trust_.empty()) return true;
  Peer& peer = peers_.at(from);
  if (peer.revoked) return false;
  if (auto* update = std::get_if<babel::Update>(&message)) return admit_update(from, peer, *update, now);
  if (!peer.is_limited()) return true;

  const Permissions::Grant& permitted = permissions_->neighbours.at(from);
  bool allowed = true;
  if (const auto* request = std::get_if<babel::SeqnoRequest>(&message))
    allowed = is_shown(permitted, request->destination);
  if (const auto* probe = std::get_if<babel::TraceProbe>(&message))
    allowed = permitted.gateways.contains(probe->from) && is_shown(permitted, {.origin = probe->to});
  if (const auto* answer = std::get_if<babel::TraceAnswer>(&message))
    allowed = permitted.gateways.contains(answer->probe.to);
  if (!allowed) note_refusal(peer, "a request or a trace", "it concerns a gateway or a network beyond its limits");
  return allowed;
}

bool RouteFilter::admit_update(NeighbourId from, Peer& peer, babel::Update& update, Clock::time_point now) {
  const Destination& destination = update.destination;
  const auto entry = babel_.entries().find(destination);
  const babel::Route* known = entry == babel_.entries().end() ? nullptr : entry->second.routes.find(from);
  peer.refused_routes.erase(destination);
  if (update.metric == babel::kInfinity) {
    outdated_ = outdated_ || known != nullptr;
    return true;
  }
  if (!peer.is_limited()) {
    outdated_ = outdated_ || known == nullptr || (known->advertised < kUnvouched) != (update.metric < kUnvouched);
    return true;
  }
  // A route that is in the table has passed the same test at the last review().
  Refusal refusal = known != nullptr ? std::nullopt : refusal_of(peer, destination);
  if (!refusal && !has_room(*peer.trusted, destination, now)) refusal = "it has announced too many names";
  if (refusal) {
    note_refusal(peer, fmt::format("the {} '{}'", is_gateway(destination) ? "gateway" : "network", destination.name),
                 *refusal);
    if (peer.refused_routes.size() < kMaxDestinations)
      peer.refused_routes[destination] = {*refusal, now + update.lifetime()};
    return false;
  }
  if (is_gateway(destination) && !is_proven(peer, destination.origin)) update.metric |= kUnvouched;
  outdated_ = outdated_ || known == nullptr;
  return true;
}

RouteFilter::Refusal RouteFilter::refusal_of(const Peer& peer, const Destination& destination) const {
  const std::string& name = destination.name;
  if (!is_gateway(destination) && !peer.trusted->limits.may_offer(network_id(name))) return "it is not in its 'offers'";
  if (!may_speak_for(peer, destination.origin)) return "it comes from a gateway that is known by another way";
  if (!is_gateway(destination)) return std::nullopt;
  if ((destination.origin == peer.node.gateway) != (name == peer.node.name))
    return "its own name and its own id belong together";
  if (name != peer.node.name && !may_use_name(peer, name)) return "another gateway has that name";
  return std::nullopt;
}

// A hub that we dial may lead to a gateway under `trust` while that has no working link of its own. The hub could
// announce the same id under any other name, and the name earns it nothing: see MeshControl::mark_unproven_names().
bool RouteFilter::may_use_name(const Peer& peer, const std::string& name) const {
  if (name == own_name_ || vouched_names_.contains(name)) return false;
  if (!reserved_names_.contains(name)) return true;
  const auto is_linked = [&](const auto& one) { return one.second.node.name == name && !one.second.node.is_down; };
  return peer.trusted->is_dialled && std::none_of(peers_.begin(), peers_.end(), is_linked);
}

// Proof beats an unlimited neighbour's word, which beats a limited one's. Among limited ones, the first to come stays.
bool RouteFilter::may_speak_for(const Peer& peer, GatewayId gateway) const {
  if (gateway == self_) return false;
  if (is_proven(peer, gateway)) return true;
  const auto is_rival = [&](const Peer* other) { return other != nullptr && other->node.name != peer.node.name; };
  for (const auto& [id, other] : peers_) {
    if (other.node.gateway != gateway || other.revoked || !is_rival(&other)) continue;
    if (other.node.is_down && peer.trusted->is_dialled) continue;
    if (!other.is_limited() || is_proven(other, gateway)) return false;
  }
  const auto has_route = [&](const auto& fits) {
    return any_entry_for(babel_, gateway, [&](const Destination& /*destination*/, const babel::Babel::Entry& entry) {
      return std::any_of(entry.routes.routes().begin(), entry.routes.routes().end(), fits);
    });
  };
  // An unvouched route from an unlimited neighbour may be the peer's own, come round a cycle, but only if it has one.
  const bool came_first = has_route([&](const babel::Route& route) {
    return limited_peer(route.via) != nullptr && !is_rival(limited_peer(route.via));
  });
  return !has_route([&](const babel::Route& route) {
    const Peer* via = limited_peer(route.via);
    return via != nullptr ? is_rival(via) : route.advertised < kUnvouched || !came_first;
  });
}

// The handshake has proved the neighbour's name. The id is proved by its mark, or by others who know it by that name.
bool RouteFilter::is_proven(const Peer& peer, GatewayId gateway) const {
  if (gateway != peer.node.gateway) return false;
  if (is_marked_with(gateway, peer.node.name)) return true;
  const auto entry = babel_.entries().find({gateway, Destination::Kind::gateway, peer.node.name});
  return entry != babel_.entries().end() && is_vouched(entry->second);
}

bool RouteFilter::is_vouched(const babel::Babel::Entry& entry) const {
  return std::any_of(entry.routes.routes().begin(), entry.routes.routes().end(), [&](const babel::Route& route) {
    return limited_peer(route.via) == nullptr && route.advertised < kUnvouched;
  });
}

bool RouteFilter::has_room(Trusted& trusted, const Destination& destination, Clock::time_point now) const {
  if (trusted.destinations.size() == kMaxDestinations && now >= trusted.next_pruning) {
    trusted.next_pruning = now + std::chrono::seconds(1);
    std::erase_if(trusted.destinations, [&](const Destination& one) { return !babel_.entries().contains(one); });
  }
  if (trusted.destinations.size() < kMaxDestinations) trusted.destinations.insert(destination);
  return trusted.destinations.contains(destination);
}

// An honest neighbour repeats its announcements for ever, so each is logged once.
void RouteFilter::note_refusal(Peer& peer, const std::string& subject, std::string_view why) {
  ++peer.refused;
  std::set<std::string>& logged = peer.trusted->logged;
  if (logged.size() < kMaxLoggedRefusals && logged.insert(subject).second)
    log_.warn("ignoring {} from {}: {}", subject, peer.node.name, why);
}

void RouteFilter::prune_refusals(Clock::time_point now) {
  next_pruning_ = now + std::chrono::seconds(1);
  refuses_routes_ = false;
  for (auto& [id, peer] : peers_) {
    std::erase_if(peer.refused_routes, [&](const auto& one) { return one.second.expires <= now; });
    refuses_routes_ = refuses_routes_ || !peer.refused_routes.empty();
  }
}

void RouteFilter::review(Clock::time_point now) {
  vouched_names_.clear();
  for (const auto& [destination, entry] : babel_.entries()) {
    if (is_gateway(destination) && is_vouched(entry)) vouched_names_.insert(destination.name);
  }
  std::erase_if(revoked_, [&](const auto& one) { return one.second <= now; });
  for (const auto& [destination, entry] : babel_.entries()) review(destination, entry.routes, now);
}

void RouteFilter::review(const Destination& destination, const babel::RouteSet& routes, Clock::time_point now) {
  std::vector<NeighbourId> refused;
  for (const babel::Route& route : routes.routes()) {
    const Peer& peer = peers_.at(route.via);
    if (peer.revoked && is_gateway(destination)) revoked_[destination.origin] = now + kRevocationMemory;
    if (peer.revoked || (peer.is_limited() && refusal_of(peer, destination))) refused.push_back(route.via);
  }
  for (const NeighbourId via : refused) babel_.discard_route(destination, via, now);
  if (is_gateway(destination) && routes.selected() != nullptr) revoked_.erase(destination.origin);
  if (!is_gateway(destination) && !refused.empty() && routes.routes().empty()) removed_.push_back(destination);
}

bool RouteFilter::refresh(Clock::time_point now) {
  if (now >= next_pruning_) prune_refusals(now);
  if (!std::exchange(outdated_, false) || (trust_.empty() && *permissions_ == Permissions{})) return false;
  review(now);
  Permissions fresh = build_permissions();
  if (fresh == *permissions_) return false;
  for (const auto& [id, neighbour] : fresh.neighbours) {
    // It may have been sent a network before the route to that network's gateway was shown to it.
    const auto known = permissions_->neighbours.find(id);
    if (known != permissions_->neighbours.end() && known->second.exits != neighbour.exits)
      babel_.receive(id, babel::RouteRequest{}, now);
  }
  permissions_ = std::make_shared<Permissions>(std::move(fresh));
  return true;
}

Permissions RouteFilter::build_permissions() const {
  Permissions all;
  for (const auto& [id, peer] : peers_) {
    if (peer.trusted != nullptr) all.neighbours[id] = {peer.trusted->limits};
    if (peer.is_limited() && may_speak_for(peer, peer.node.gateway)) all.neighbours[id].gateways = {peer.node.gateway};
  }
  std::set<GatewayId> unlimited;
  for (const auto& [destination, entry] : babel_.entries()) {
    if (!is_gateway(destination)) continue;
    if (is_vouched(entry)) unlimited.insert(destination.origin);
    for (const babel::Route& route : entry.routes.routes()) {
      if (limited_peer(route.via) != nullptr) all.neighbours[route.via].gateways.insert(destination.origin);
    }
  }
  for (const auto& [id, neighbour] : all.neighbours) {
    for (const GatewayId gateway : neighbour.gateways) {
      const bool gives_way = peers_.at(id).node.is_down && all.speakers.contains(gateway);
      if (!unlimited.contains(gateway) && !gives_way) all.speakers[gateway] = id;
    }
  }
  add_exits(all);
  for (const auto& [gateway, until] : revoked_) all.revoked.insert(gateway);
  return all;
}

// An offer that has just been retracted still counts, so that the flows that wait for it get their replies.
void RouteFilter::add_exits(Permissions& all) const {
  std::map<NetworkId, std::vector<GatewayId>> exits;
  for (const auto& [destination, entry] : babel_.entries()) {
    if (!is_gateway(destination)) exits[network_id(destination.name)].push_back(destination.origin);
  }
  for (auto& [id, neighbour] : all.neighbours) {
    if (!neighbour.limits.reaches) continue;
    neighbour.exits = {self_};
    for (const NetworkId network : *neighbour.limits.reaches)
      neighbour.exits.insert(exits[network].begin(), exits[network].end());
  }
}

void RouteFilter::conceal(NeighbourId to, std::vector<babel::Message>& messages) const {
  if (const auto peer = peers_.find(to); peer != peers_.end() && peer->second.revoked) messages.clear();
  const Peer* limited = limited_peer(to);
  for (babel::Message& message : messages) {
    if (auto* digest = std::get_if<babel::Digest>(&message))
      digest->is_filtered = refuses_routes_ || (limited != nullptr && limited->trusted->limits.reaches);
  }
  if (limited == nullptr) return;
  const Permissions::Grant& permitted = permissions_->neighbours.at(to);
  for (babel::Message& message : messages) {
    auto* answer = std::get_if<babel::TraceAnswer>(&message);
    const bool is_from_the_way = answer != nullptr && !answer->arrived && answer->probe.hop > 1;
    if (is_from_the_way && permitted.limits.reaches) answer->name = "(hidden)";
  }
  std::erase_if(messages, [&](const babel::Message& message) {
    if (const auto* update = std::get_if<babel::Update>(&message)) return !is_shown(permitted, update->destination);
    const auto* request = std::get_if<babel::SeqnoRequest>(&message);
    if (request == nullptr) return false;
    const auto entry = babel_.entries().find(request->destination);
    return entry == babel_.entries().end() || entry->second.routes.find(to) == nullptr;  // It has not announced that.
  });
}

std::uint64_t RouteFilter::refused(NeighbourId neighbour) const {
  const auto found = peers_.find(neighbour);
  return found == peers_.end() ? 0 : found->second.refused;
}

}  // namespace mesagate
