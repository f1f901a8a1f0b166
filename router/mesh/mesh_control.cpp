#include "router/mesh/mesh_control.hpp"

#include "drivers/link/path/move_reason.hpp"

namespace mesagate {

using namespace std::chrono_literals;

namespace {

// An offer follows the route to its exit, or a static route. Either may lead to a neighbour that must not get the flow.
void remove_forbidden_offers(MeshFib& fib) {
  for (auto& network : fib.offers) {
    const Envelope request{.network = network.first};
    std::erase_if(network.second, [&](const ExitOffer& offer) {
      return fib.permissions->refusal_to(offer.next_hop, request).has_value();
    });
  }
}

}  // namespace

MeshControl::MeshControl(MeshSnapshot mesh_snapshot, Log& log)
    : log_(log),
      inherited_(std::move(mesh_snapshot)),
      babel_(inherited_.gateway, inherited_.seqno),
      filter_(inherited_.gateway, babel_, log) {}

void MeshControl::configure(std::shared_ptr<const config::Config> config, Links links) {
  const auto now = Clock::now();
  config_ = std::move(config);
  hello_intervals_.clear();
  longest_hello_ = {};
  for (const config::Interface& interface : config_->interfaces) {
    if (!interface.is_link()) continue;
    hello_intervals_[interface.name] = interface.hello;
    longest_hello_ = std::max(longest_hello_, interface.hello);
  }
  static_routes_.clear();
  for (const config::Network& network : config_->networks) {
    if (!network.via.empty()) static_routes_[network.name] = network.via;
  }

  for (auto next = neighbours_.begin(); next != neighbours_.end();) {
    auto& [id, neighbour] = *next;
    const auto& old = links_.at(neighbour.interface);
    const auto kept = std::find_if(links.begin(), links.end(), [&](const auto& one) { return one.second == old; });
    if (kept == links.end()) {
      babel_.remove_neighbour(id, now);
      next = neighbours_.erase(next);
    } else {
      neighbour.interface = kept->first;
      babel_.add_neighbour(id, hello_intervals_.at(kept->first));
      ++next;
    }
  }
  links_ = std::move(links);
  babel::Babel::Outbox retractions;
  filter_.configure(*config_, neighbours_for_filter(), now, retractions);
  send_unfiltered(retractions);
  if (!inherited_.interfaces.empty()) restore(now);
  for (const auto& [interface, endpoints] : std::exchange(inherited_.neighbours, {})) {
    if (links_.contains(interface)) links_[interface]->redial(endpoints);
    settled_at_ = now + 2s;
  }
  outdated_ = true;
}

// Every address of a peer is dialled, and each that answers becomes a path.
void MeshControl::dial(const DnsCache& names) {
  constexpr std::size_t kMaxAddresses = 8;
  for (const config::Interface& interface : config_->interfaces) {
    if (!links_.contains(interface.name)) continue;  // It is no link, or still waits for its address.
    const Ip& own = interface.listen.ip;
    link::PeerAddresses peers;
    for (const HostPorts& listed : interface.peers) {
      std::vector<Address>& addresses = peers[listed.to_string()];
      for (const Ip& ip : names.addresses_of(listed)) {
        const bool in_family = own == Ip::any_v6() || own.is_v4() == ip.is_v4();
        if (in_family && addresses.size() < kMaxAddresses) addresses.push_back({ip, listed.ports.first});
      }
    }
    links_.at(interface.name)->set_peers(peers);
  }
}

void MeshControl::offer(const std::map<std::string, bool>& networks) {
  std::map<std::string, babel::Metric> metrics;
  for (const auto& [name, alive] : networks) metrics[name] = alive ? 0 : babel::kLastResort;
  if (!links_.empty()) babel_.originate(config_->name, metrics);
}

std::optional<MeshFib> MeshControl::advance(Clock::time_point now) {
  for (const auto& [interface, link] : links_) handle_events(interface, link->collect(), now);
  if (filter_.refresh(now)) outdated_ = true;
  send(babel_.advance(now));
  if (babel_.take_cost_change()) log_link_changes();
  if (overflows_reported_ != babel_.overflows()) {
    overflows_reported_ = babel_.overflows();
    log_.warn("the routing table is full, so names are being ignored; it holds {} gateways and exports in all",
              babel::Babel::kMaxDestinations);
  }

  // A static route depends on routes that Babel has not selected, and so does not report on.
  const bool checks_static = !static_routes_.empty() && now >= next_static_check_;
  if (checks_static) next_static_check_ = now + 250ms;
  const bool changed = !babel_.take_changes().empty() || checks_static;
  const bool settled = fib_.settling && now >= settled_at_;
  const bool must_rebuild = std::exchange(outdated_, false) || changed || settled || now >= routes_.next_due();
  if (must_rebuild) rebuild(now);
  if (must_rebuild || !conflicts_.empty()) log_name_conflicts(now);
  if (!must_rebuild) return std::nullopt;
  MeshFib fib = routes_.fib();
  fib.settling = now < settled_at_;
  fib.permissions = filter_.permissions();
  remove_forbidden_offers(fib);
  mark_unproven_names(fib);
  if (fib == fib_) return std::nullopt;
  return fib_ = std::move(fib);
}

// A gateway that has restarted gets its sessions back by its name. For a name under `trust`, a limited neighbour's word
// is not enough for that.
void MeshControl::mark_unproven_names(MeshFib& fib) const {
  for (const auto& [id, gateway] : routes_.gateways()) {
    if (gateway.metric >= RouteFilter::kUnvouched && filter_.is_reserved(gateway.name)) fib.names[id] += " (unproven)";
  }
}

void MeshControl::handle_events(const std::string& interface, link::LinkEvents events, Clock::time_point now) {
  babel::Babel::Outbox traces;
  for (const NeighbourId id : events.revoked) filter_.revoke(id, now);
  if (events.neighbours) update_neighbours(interface, *events.neighbours, now);
  for (const auto& [from, packet] : events.packets) {
    if (!neighbours_.contains(from)) continue;
    auto messages = babel::decode(packet);
    if (!messages) log_.warn("ignoring a malformed routing packet from {}", neighbours_.at(from).info.name);
    if (!messages) continue;
    if (messages->size() != 1 || !std::holds_alternative<babel::Digest>(messages->front())) next_static_check_ = {};
    for (babel::Message& message : babel_.expand_digests(from, std::move(*messages), now)) {
      if (const auto* digest = std::get_if<babel::Digest>(&message))
        neighbours_.at(from).filters_routes = digest->is_filtered;
      if (!filter_.admit(from, message, now)) continue;
      babel_.receive(from, message, now);
      traceroute_.receive(message, {inherited_.gateway, config_->name, fib_}, now, traces);
    }
  }
  send(std::move(traces));
}

void MeshControl::update_neighbours(const std::string& interface, const std::vector<link::NeighbourInfo>& present,
                                    Clock::time_point now) {
  const RouteFilter::Neighbours before = neighbours_for_filter();
  std::set<NeighbourId> ids;
  for (const link::NeighbourInfo& info : present) ids.insert(info.id);
  std::erase_if(neighbours_, [&](const auto& known) {
    if (known.second.interface != interface || ids.contains(known.first)) return false;
    if (known.second.up) log_.warn("the link to {} is down: it has left or restarted", known.second.info.name);
    babel_.remove_neighbour(known.first, now);
    return true;
  });
  for (const link::NeighbourInfo& info : present) {
    const auto [neighbour, is_new] = neighbours_.try_emplace(info.id, NeighbourEntry{info, interface});
    const link::PathInfo& former = neighbour->second.info.paths.front();
    const bool has_moved = former.id != info.paths.front().id;
    link::log_path_change(former, info, interface, log_);
    neighbour->second.info = info;
    if (is_new) neighbour->second.inherited_traffic = take_inherited_traffic(interface, info.endpoint().remote);
    babel_.add_neighbour(info.id, hello_intervals_.at(interface));
    babel_.describe_link(info.id, info.cost, info.paths.front().standby);
    babel_.set_quiet(info.id, link::LinkFeatures::of(info.version).quiet_routing);
    if (has_moved) babel_.repeat_updates(info.id);
  }
  if (const auto after = neighbours_for_filter(); after != before) filter_.set_neighbours(after, now);
  outdated_ = true;
}

RouteFilter::Neighbours MeshControl::neighbours_for_filter() const {
  RouteFilter::Neighbours all;
  for (const auto& [id, neighbour] : neighbours_)
    all[id] = {neighbour.interface, neighbour.info.name, neighbour.info.gateway,
               neighbour.info.cost == link::kInfiniteCost};
  return all;
}

TrafficStats MeshControl::take_inherited_traffic(const std::string& interface, const Address& remote) {
  const auto found = std::find_if(inherited_.links.begin(), inherited_.links.end(), [&](const LinkTraffic& link) {
    return link.interface == interface && link.remote == remote;
  });
  if (found == inherited_.links.end()) return {};
  const TrafficStats traffic = found->traffic;
  inherited_.links.erase(found);
  return traffic;
}

void MeshControl::send(babel::Babel::Outbox out) {
  for (auto& one : out) filter_.conceal(one.first, one.second);
  send_unfiltered(out);
}

void MeshControl::send_unfiltered(const babel::Babel::Outbox& out) {
  for (const auto& [id, messages] : out) {
    const auto neighbour = neighbours_.find(id);
    if (neighbour == neighbours_.end()) continue;
    link::Link& link = *links_.at(neighbour->second.interface);
    for (const Blob& packet : babel::encode(messages, link::kMaxRoutingPacketBytes)) link.send_routing(id, packet);
  }
}

void MeshControl::log_link_changes() {
  for (auto& [id, neighbour] : neighbours_) {
    const bool up = babel_.link_to(id).cost() != babel::kInfinity;
    if (neighbour.up == up) continue;
    neighbour.up = up;
    const std::string address = neighbour.info.endpoint().remote.to_string();
    if (up) log_.info("the link to {} at {} is up", neighbour.info.name, address);
    if (!up) log_.warn("the link to {} at {} is down: hellos are being lost", neighbour.info.name, address);
  }
}

void MeshControl::rebuild(Clock::time_point now) {
  for (const babel::Destination& offer : filter_.take_removed()) routes_.forget(offer);
  MeshRoutes::StaticRoutes static_routes;
  for (const auto& [network, via] : static_routes_) {
    const link::NeighbourInfo*& best = static_routes[network];
    for (const auto& [id, neighbour] : neighbours_) {
      if (!neighbour.up || neighbour.info.name != via) continue;
      if (best == nullptr || babel_.link_to(id).cost() < babel_.link_to(best->id).cost()) best = &neighbour.info;
    }
  }
  routes_.rebuild(babel_, static_routes, std::clamp<Duration>(longest_hello_, 300ms, 1s), now);
}

// A gateway that restarts has two ids until its old links have timed out, so a conflict must last to count.
void MeshControl::log_name_conflicts(Clock::time_point now) {
  const auto shared = routes_.duplicate_names(config_->name);
  std::erase_if(conflicts_, [&](const auto& conflict) { return !shared.contains(conflict.first); });
  for (const std::string& name : shared) {
    auto& report_at = conflicts_.try_emplace(name, now + std::max<Duration>(3 * longest_hello_, 500ms)).first->second;
    if (now < report_at) continue;
    report_at = Clock::time_point::max();
    log_.error("two gateways have the same name, '{}'{}; give each its own 'name' in its config", name,
               name == config_->name ? ", and this is one of them" : "");
  }
}

Clock::time_point MeshControl::next_due() const {
  return std::min({babel_.next_due(), routes_.next_due(), fib_.settling ? settled_at_ : Clock::time_point::max()});
}

MeshSnapshot MeshControl::suspend() {
  const auto now = Clock::now();
  // What the links have received would otherwise be lost with this process.
  for (const auto& [interface, link] : links_) handle_events(interface, link->collect(), now);
  send(babel_.announce_pause(link::kUpgradePause, now));

  MeshSnapshot snapshot{.gateway = inherited_.gateway, .seqno = babel_.seqno(), .routing = babel_.snapshot(now)};
  for (const auto& [interface, link] : links_) snapshot.interfaces[interface] = link->suspend();
  // Just after an upgrade that carried no keys, some neighbours have yet to come back and claim their counts.
  if (fib_.settling) snapshot.links = inherited_.links;
  for (const auto& [id, neighbour] : neighbours_)
    snapshot.links.push_back({neighbour.interface, neighbour.info.endpoint().remote, neighbour.traffic()});
  return snapshot;
}

void MeshControl::resume() {
  for (const auto& [interface, link] : links_) link->resume();
}

void MeshControl::restore(Clock::time_point now) {
  for (const auto& [interface, snapshot] : std::exchange(inherited_.interfaces, {})) {
    if (!links_.contains(interface)) continue;
    links_[interface]->restore(snapshot);
    update_neighbours(interface, links_[interface]->neighbours(), now);
  }
  babel_.restore(std::exchange(inherited_.routing, {}), now);
  filter_.set_neighbours(neighbours_for_filter(), now);
  for (auto& [id, neighbour] : neighbours_) neighbour.up = babel_.link_to(id).cost() != babel::kInfinity;
}

bool MeshControl::trace(const std::string& network, bool anew, Clock::time_point now) {
  std::optional<ExitOffer> offer;
  if (const auto paths = routes_.networks().find(network); paths != routes_.networks().end())
    offer = paths->second.front().offer;
  for (const auto& [id, gateway] : routes_.gateways()) {
    if (!offer && gateway.name == network) offer = {id, gateway.next_hop};
  }
  if (!offer || offer->grade == ExitOffer::Grade::held_down) return false;
  if (anew) traceroute_.begin(describe(offer->exit, offer->next_hop, 0).gateway);
  babel::Babel::Outbox out;
  traceroute_.send_probe(inherited_.gateway, *offer, now, out);
  send(std::move(out));
  return true;
}

}  // namespace mesagate
