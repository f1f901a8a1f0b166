#include "router/mesh/babel/babel.hpp"

#include <set>

namespace mesagate::babel {
namespace {

using namespace std::chrono_literals;

constexpr int kTriggeredCopies = 3;
constexpr int kHellosPerUpdate = 4;
constexpr int kHellosPerRouteLife = 14;  // 3.5 update intervals
constexpr int kFullUpdatesInARow = 8;
constexpr std::uint8_t kRequestHops = 64;

std::uint16_t update_interval_cs(const LinkCost& link, Duration least = {}) {
  return static_cast<std::uint16_t>((std::max(kHellosPerUpdate * link.hello, least) + 9ms) / 10ms);
}

}  // namespace

void Babel::originate(const std::string& name, const std::map<std::string, Metric>& networks) {
  std::map<Destination, Metric> wanted{{{self_, Destination::Kind::gateway, name}, 0}};
  for (const auto& [network, metric] : networks) wanted[{self_, Destination::Kind::network, network}] = metric;
  for (const auto& [destination, metric] : wanted) entries_[destination];

  bool changed = false;
  for (auto item = entries_.lower_bound({.origin = self_}); item != entries_.end() && item->first.origin == self_;
       ++item) {
    const Metric metric = wanted.contains(item->first) ? wanted[item->first] : kInfinity;
    if (item->second.own_metric == metric) continue;
    item->second.own_metric = metric;
    changed = true;
    trigger_update(*item);
  }
  if (changed) ++seqno_;  // or a greater metric than before would be unfeasible everywhere
}

void Babel::add_neighbour(NeighbourId id, Duration hello) {
  const auto [neighbour, is_new] = neighbours_.try_emplace(id, NeighbourLink{{hello}});
  LinkCost& link = neighbour->second.link;
  if (is_new || link.hello != hello) next_sweep_ = {};
  neighbours_due_ = {};
  link.hello = hello;
  if (link.hellos) link.hellos->set_hello(hello);
}

void Babel::describe_link(NeighbourId id, std::optional<Metric> cost, bool standby) {
  LinkCost& link = neighbours_.at(id).link;
  neighbours_due_ = {};
  link.measured = cost.value_or(kInfinity);
  if (cost) return link.hellos.reset();
  if (!link.hellos) link.hellos.emplace(link.hello);
  link.hellos->set_standby(standby);
}

void Babel::set_quiet(NeighbourId id, bool quiet) {
  NeighbourLink& neighbour = neighbours_.at(id);
  if (std::exchange(neighbour.quiet, quiet) == quiet) return;
  neighbour.heard = {};
  repeat_updates(id);
}

void Babel::remove_neighbour(NeighbourId id, Clock::time_point now) {
  neighbours_.erase(id);
  outbox_.erase(id);
  remove_routes_via(id, now);
}

void Babel::discard_route(const Destination& destination, NeighbourId via, Clock::time_point now) {
  Item& item = *entries_.find(destination);
  item.second.routes.discard(via);
  reselect(item, now);
}

void Babel::remove_routes_via(NeighbourId id, Clock::time_point now) {
  for (Item& item : entries_) {
    if (item.second.routes.find(id) == nullptr) continue;
    item.second.routes.remove(id);
    reselect(item, now);
  }
}

std::vector<Message> Babel::expand_digests(NeighbourId from, std::vector<Message> messages, Clock::time_point now) {
  const auto found = neighbours_.find(from);
  if (found == neighbours_.end()) return {};
  NeighbourLink& neighbour = found->second;
  // However often the neighbour sends digests, we heed them at our own pace. Its routes must last accordingly.
  const std::uint16_t least_interval = update_interval_cs(neighbour.link);
  std::vector<Message> expanded;
  for (Message& message : messages) {
    if (auto* digest = std::get_if<Digest>(&message)) {
      digest->interval_cs = std::max(digest->interval_cs, least_interval);
      handle_digest(from, neighbour, *digest, now, expanded);
    } else if (auto* update = std::get_if<Update>(&message); update != nullptr && neighbour.quiet) {
      update->interval_cs = std::max(update->interval_cs, least_interval);
      heard_count_ -= neighbour.heard.size();
      const std::size_t room = std::min(kMaxDestinations, kMaxRoutes - heard_count_);
      neighbour.heard.record(*update, neighbour.heard.size() < room, now);
      heard_count_ += neighbour.heard.size();
    }
    expanded.push_back(std::move(message));
  }
  return expanded;
}

void Babel::handle_digest(NeighbourId from, NeighbourLink& neighbour, const Digest& digest, Clock::time_point now,
                          std::vector<Message>& updates) {
  if (now < neighbour.last_digest_heeded + neighbour.link.hello / 4) return;
  neighbour.last_digest_heeded = now;
  const bool matches = neighbour.heard.repeat_if_matching(digest, now, updates);
  neighbour.digest_requests_due = matches ? 0 : kHellosPerUpdate;
  if (!matches) outbox_[from].emplace_back(RouteRequest{});
}

void Babel::receive(NeighbourId from, const Message& message, Clock::time_point now) {
  const auto found = neighbours_.find(from);
  if (found == neighbours_.end()) return;
  NeighbourLink& neighbour = found->second;
  if (neighbour.link.hellos) neighbour.link.hellos->receive(message, now);
  if (!std::holds_alternative<Update>(message) && !std::holds_alternative<Digest>(message)) neighbours_due_ = {};
  if (const auto* update = std::get_if<Update>(&message)) handle_update(from, *update, now);
  if (const auto* request = std::get_if<SeqnoRequest>(&message)) handle_seqno_request(from, *request, now);
  if (std::holds_alternative<DigestRequest>(message) && neighbour.quiet) {
    neighbour.next_digest = now;
  } else if (std::holds_alternative<RouteRequest>(message) || std::holds_alternative<DigestRequest>(message)) {
    // With quiet routing, a neighbour that never stops asking gets no more than the periodic updates that it is spared.
    const Duration credit = (kFullUpdatesInARow - 1) * kHellosPerUpdate * neighbour.link.hello;
    const auto earliest =
        std::max(neighbour.last_full_update + neighbour.link.hello / 2, neighbour.full_updates_paid_until - credit);
    neighbour.next_full_update = std::min(neighbour.next_full_update, earliest);
  }
}

// RFC 8966, section 3.5.3.
void Babel::handle_update(NeighbourId from, const Update& update, Clock::time_point now) {
  if (update.destination.origin == self_) return;
  auto item = entries_.find(update.destination);
  const bool known = item != entries_.end() && item->second.routes.find(from) != nullptr;
  if (!known) {
    if (update.metric == kInfinity) return;
    if (route_count_ >= kMaxRoutes || (item == entries_.end() && entries_.size() >= kMaxDestinations)) {
      ++overflows_;
      return;
    }
    ++route_count_;
    item = entries_.try_emplace(update.destination).first;
  }
  item->second.routes.update(from, neighbours_.at(from).applied_cost, update, now);
  reselect(*item, now);
}

// RFC 8966, section 3.8.1.2: answers the request if it can, and otherwise passes it on towards the origin.
void Babel::handle_seqno_request(NeighbourId from, const SeqnoRequest& request, Clock::time_point now) {
  const auto item = entries_.find(request.destination);
  if (item == entries_.end()) return;
  const Route ours = advertisement(item->second);
  if (ours.metric != kInfinity && !precedes(ours.seqno, request.seqno)) {
    if (ours.seqno != item->second.announced.seqno) return trigger_update(*item);
    send_update(from, neighbours_.at(from), *item);
  } else if (request.destination.origin == self_) {
    if (ours.metric != kInfinity) ++seqno_;
    trigger_update(*item);
  } else if (request.hops_left >= 2) {
    forward_seqno_request(from, request, item->second, now);
  }
}

void Babel::forward_seqno_request(NeighbourId from, const SeqnoRequest& request, Entry& entry, Clock::time_point now) {
  const bool repeated = entry.forwarded_request && !precedes(*entry.forwarded_request, request.seqno) &&
                        now < entry.forwarded_at + shortest_hello() / 4;
  if (repeated) return;
  const Route* next = entry.routes.selected();
  for (const Route& route : entry.routes.routes()) {
    if ((next == nullptr || next->via == from) && route.metric != kInfinity) next = &route;
  }
  if (next == nullptr || next->via == from) return;
  entry.forwarded_request = request.seqno;
  entry.forwarded_at = now;
  outbox_[next->via].emplace_back(
      SeqnoRequest{request.destination, request.seqno, static_cast<std::uint8_t>(request.hops_left - 1)});
}

void Babel::reselect(Item& item, Clock::time_point now) {
  Entry& entry = item.second;
  entry.routes.select(damping_of(entry).margin(), now);
  const Route ours = advertisement(entry);
  const bool changed = std::exchange(entry.metric, ours.metric) != ours.metric;
  if (changed && changes_.size() < kMaxDestinations) changes_.push_back(item.first);
  const Route& announced = entry.announced;
  const bool satisfies_request =
      entry.forwarded_request && ours.metric != kInfinity && !precedes(ours.seqno, *entry.forwarded_request);
  if (satisfies_request) entry.forwarded_request.reset();
  const bool next_hop_changed =
      ours.via != announced.via || (ours.metric == kInfinity) != (announced.metric == kInfinity);
  if (satisfies_request || next_hop_changed ||
      std::abs(ours.metric - announced.metric) >= damping_of(entry).threshold())
    trigger_update(item);
  request_seqno(item, now);
}

// Asks for a newer sequence number, which makes every route feasible again, with exponential backoff (RFC 8966,
// sections 3.8.2.1 and 3.8.2.2).
void Babel::request_seqno(Item& item, Clock::time_point now) {
  Entry& entry = item.second;
  const Seqno wanted = entry.routes.wanted_seqno();
  const auto wanted_but_unfeasible = [&](const Route& route) { return entry.routes.is_better_but_unfeasible(route); };
  if (std::none_of(entry.routes.routes().begin(), entry.routes.routes().end(), wanted_but_unfeasible))
    return entry.requested.reset();
  if (entry.requested != wanted) {
    entry.requested = wanted;
    entry.backoff_exponent = 0;
  } else if (now < entry.next_request) {
    return;
  }
  entry.next_request = now + shortest_hello() / 2 * (1 << entry.backoff_exponent);
  entry.backoff_exponent = std::min(entry.backoff_exponent + 1, 3);
  for (const Route& route : entry.routes.routes()) {
    if (wanted_but_unfeasible(route)) outbox_[route.via].emplace_back(SeqnoRequest{item.first, wanted, kRequestHops});
  }
}

// A triggered update is sent several times rather than acknowledged (RFC 8966, section 3.7.2).
void Babel::trigger_update(Item& item) {
  Entry& entry = item.second;
  const int before = std::exchange(entry.copies_due, kTriggeredCopies);
  if (before == 0) triggered_.push_back(&item);
  if (before != kTriggeredCopies && changes_.size() < kMaxDestinations) changes_.push_back(item.first);
}

Babel::Outbox Babel::advance(Clock::time_point now) {
  const bool neighbours_are_due = now >= neighbours_due_;
  if (neighbours_are_due) watch_links(now);
  if (now >= next_sweep_) sweep(now);
  send_triggered(now);
  if (neighbours_are_due) send_periodic(now);
  std::erase_if(outbox_, [](const auto& one) { return one.second.empty(); });
  return std::exchange(outbox_, {});
}

void Babel::watch_links(Clock::time_point now) {
  for (auto& [id, neighbour] : neighbours_) {
    if (neighbour.link.hellos) neighbour.link.hellos->advance(now, jitter(), outbox_[id]);
    apply_link_cost(id, neighbour, now);
  }
}

void Babel::send_periodic(Clock::time_point now) {
  neighbours_due_ = Clock::time_point::max();
  for (auto& [id, neighbour] : neighbours_) {
    if (now >= neighbour.next_full_update) send_full_update(id, neighbour, now);
    if (now >= neighbour.next_digest) send_digest(id, neighbour, now);
    neighbours_due_ = std::min({neighbours_due_, neighbour.next_full_update, neighbour.next_digest});
    if (neighbour.link.hellos) neighbours_due_ = std::min(neighbours_due_, neighbour.link.hellos->next_due());
  }
}

void Babel::apply_link_cost(NeighbourId id, NeighbourLink& neighbour, Clock::time_point now) {
  const Metric before = std::exchange(neighbour.applied_cost, neighbour.link.cost());
  if (before == neighbour.applied_cost) return;
  cost_changed_ = true;
  // Retractions are lost while the link is down, so its routes must not come back with it.
  if (neighbour.applied_cost == kInfinity) return remove_routes_via(id, now);
  if (before == kInfinity) {
    outbox_[id].emplace_back(RouteRequest{});
    // The neighbour's own request may get lost, or may have come before we knew that the link works.
    const Duration wait = neighbour.link.hellos ? neighbour.link.hello : Duration{};
    neighbour.next_full_update = std::min(neighbour.next_full_update, now + wait);
  }
  for (Item& item : entries_) {
    if (item.second.routes.set_cost(id, neighbour.applied_cost)) reselect(item, now);
  }
}

void Babel::sweep(Clock::time_point now) {
  next_sweep_ = now + shortest_hello();
  route_count_ = 0;
  std::set<NeighbourId> overdue;
  const Duration route_life = kHellosPerRouteLife * longest_hello();
  // The more routes there are, the longer each is damped, so that the traffic from all their swings stays the same.
  const bool forgets = now >= swings_forgotten_at_ + kHellosPerSwing * shortest_hello() * std::ssize(entries_);
  if (forgets) swings_forgotten_at_ = now;
  const bool sends_drift = ++sweeps_ % kHellosPerUpdate == 0;
  swing_credit_ = std::min(swing_credit_ + 1, kMostCredit);
  for (auto item = entries_.begin(); item != entries_.end();) {
    Entry& entry = item->second;
    entry.routes.age(now);
    if (forgets) entry.damping.forget_a_swing();
    reselect(*item, now);
    if (sends_drift) send_drift(*item);
    const Route* selected = entry.routes.selected();
    if (selected != nullptr && selected->overdue <= now) overdue.insert(selected->via);
    route_count_ += entry.routes.routes().size();
    const bool unused = entry.own_metric == kInfinity && entry.copies_due == 0 && entry.routes.is_empty() &&
                        now >= entry.announced_at + route_life;
    item = unused ? entries_.erase(item) : std::next(item);
  }
  // On a lossy link, a route must not expire for lack of asking (RFC 8966, section 3.8.2.3).
  heard_count_ = 0;
  for (auto& [id, neighbour] : neighbours_) {
    heard_count_ += neighbour.heard.size();
    if (neighbour.digest_requests_due == 0 && !overdue.contains(id)) continue;
    neighbour.digest_requests_due = std::max(neighbour.digest_requests_due - 1, 0);
    if (neighbour.quiet) outbox_[id].emplace_back(DigestRequest{});
    if (!neighbour.quiet) outbox_[id].emplace_back(RouteRequest{});
  }
}

// A small change of metric, or a new seqno, goes out just once and no more often than full updates would carry it.
void Babel::send_drift(Item& item) {
  const Entry& entry = item.second;
  const Route ours = advertisement(entry);
  const bool has_drifted = ours.metric != entry.announced.metric && damping_of(entry).is_steady();
  if (entry.copies_due != 0 || ours.metric == kInfinity || (!has_drifted && ours.seqno == entry.announced.seqno))
    return;
  announce(item);
  for (const auto& [id, neighbour] : neighbours_) {
    if (neighbour.quiet && id != ours.via) send_update(id, neighbour, item);
  }
}

void Babel::send_triggered(Clock::time_point now) {
  if (triggered_.empty()) return;
  const bool copies_too = now >= next_copies_;
  if (copies_too) next_copies_ = now + std::min<Duration>(shortest_hello() / 4, 200ms);
  for (Item* item : triggered_) {
    Entry& entry = item->second;
    if (entry.copies_due != kTriggeredCopies && !copies_too) continue;
    if (entry.copies_due-- == kTriggeredCopies) announce(*item);
    entry.announced_at = now;
    // A neighbour that we do not hear may still hear us. The next hop needs only the retraction, and only when it is
    // new.
    for (const auto& [id, neighbour] : neighbours_) {
      if (!neighbour.quiet || id != entry.announced.via || entry.next_hop_changed) send_update(id, neighbour, *item);
    }
    if (entry.copies_due == 0) entry.next_hop_changed = false;
  }
  std::erase_if(triggered_, [](const Item* item) { return item->second.copies_due == 0; });
}

// Each digest follows the change, so that sending one never takes a walk through the table.
void Babel::announce(Item& item) {
  auto& [destination, entry] = item;
  const Route after = advertisement(entry);
  const Route before = std::exchange(entry.announced, after);
  const bool has_quiet = std::ranges::any_of(neighbours_, [](const auto& one) { return one.second.quiet; });
  if (has_quiet && entry.damping.note_announcement(before, after)) swing_credit_ -= kHellosPerSwing;
  entry.next_hop_changed = entry.next_hop_changed || before.via != after.via;
  const std::uint64_t old_term = digest_term(destination, before.seqno, before.metric);
  const std::uint64_t new_term = digest_term(destination, after.seqno, after.metric);
  for (auto& [id, neighbour] : neighbours_) {
    if (neighbour.quiet && is_shown_(id, destination))
      neighbour.digest += (id == after.via ? 0 : new_term) - (id == before.via ? 0 : old_term);
  }
}

void Babel::send_full_update(NeighbourId id, NeighbourLink& neighbour, Clock::time_point now, Duration least_interval) {
  neighbour.last_full_update = now;
  neighbour.next_full_update = neighbour.quiet ? Clock::time_point::max() : next_update_time(neighbour, now);
  neighbour.next_digest = Clock::time_point::max();
  if (!neighbour.link.is_heard()) return;
  neighbour.digest = 0;
  for (const Item& item : entries_) {
    const Route ours = neighbour.quiet ? item.second.announced : advertisement(item.second);
    const bool is_offered = ours.metric != kInfinity && ours.via != id;
    // A retraction is repeated for as long as the neighbour would keep the route if it had missed them all.
    const bool is_recent = now < item.second.announced_at + kHellosPerRouteLife * neighbour.link.hello;
    if (is_recent || is_offered) send_update(id, neighbour, item, least_interval);
    if (is_offered && neighbour.quiet && is_shown_(id, item.first))
      neighbour.digest += digest_term(item.first, ours.seqno, ours.metric);
  }
  if (!neighbour.quiet) return;
  neighbour.full_updates_paid_until =
      std::max(neighbour.full_updates_paid_until, now) + kHellosPerUpdate * neighbour.link.hello;
  send_digest(id, neighbour, now, least_interval);
}

void Babel::send_digest(NeighbourId id, NeighbourLink& neighbour, Clock::time_point now, Duration least_interval) {
  // Digests go out at a few fixed times in each Hello interval, so that a hub sends many in one turn.
  const Clock::time_point next = next_update_time(neighbour, now);
  neighbour.next_digest = next - next.time_since_epoch() % (neighbour.link.hello / 4);
  outbox_[id].emplace_back(Digest{neighbour.digest, update_interval_cs(neighbour.link, least_interval)});
}

Clock::time_point Babel::next_update_time(const NeighbourLink& neighbour, Clock::time_point now) {
  return now + std::chrono::floor<Duration>(kHellosPerUpdate * neighbour.link.hello * (1 - jitter() / 10));
}

Route Babel::advertisement(const Entry& entry) const {
  const Route* selected = entry.routes.selected();
  return selected != nullptr ? *selected : Route{.seqno = seqno_, .metric = entry.own_metric};
}

// Split horizon is sound here, because even on a LAN each pair of neighbours has a link of its own.
void Babel::send_update(NeighbourId id, const NeighbourLink& neighbour, const Item& item, Duration least_interval) {
  // A digest covers what we have announced. To send that, and not the latest, is as safe as any update that is delayed.
  const Route ours = neighbour.quiet ? item.second.announced : advertisement(item.second);
  const std::uint16_t interval = update_interval_cs(neighbour.link, least_interval);
  outbox_[id].emplace_back(Update{item.first, ours.seqno, ours.via == id ? kInfinity : ours.metric, interval});
}

Babel::Outbox Babel::announce_pause(Duration pause, Clock::time_point now) {
  neighbours_due_ = {};
  send_triggered(now);
  for (auto& [id, neighbour] : neighbours_) {
    if (neighbour.link.hellos) neighbour.link.hellos->announce_pause(pause, now, outbox_[id]);
    send_full_update(id, neighbour, now, pause);
  }
  return std::exchange(outbox_, {});
}

Snapshot Babel::snapshot(Clock::time_point now) const {
  Snapshot snapshot;
  for (const auto& [id, neighbour] : neighbours_) {
    if (neighbour.link.hellos) snapshot.hellos.push_back(neighbour.link.hellos->snapshot(id));
  }
  for (const auto& [destination, entry] : entries_) {
    if (!entry.routes.is_empty()) snapshot.destinations.push_back(entry.routes.snapshot(destination, now));
  }
  return snapshot;
}

void Babel::restore(const Snapshot& snapshot, Clock::time_point now) {
  neighbours_due_ = {};
  for (auto& [id, neighbour] : neighbours_) {
    for (const HelloSnapshot& recorded : snapshot.hellos) {
      if (recorded.neighbour == id && neighbour.link.hellos) neighbour.link.hellos->restore(recorded, now);
    }
    neighbour.applied_cost = neighbour.link.cost();
    neighbour.next_full_update = now + neighbour.link.hello;
  }
  for (const DestinationSnapshot& recorded : snapshot.destinations) {
    Item& item = *entries_.try_emplace(recorded.destination).first;
    RouteSet& routes = item.second.routes;
    routes.restore(recorded, now);
    for (const RouteSnapshot& route : recorded.routes) {
      const auto neighbour = neighbours_.find(route.via);
      if (neighbour == neighbours_.end()) routes.remove(route.via);
      if (neighbour != neighbours_.end()) routes.set_cost(route.via, neighbour->second.applied_cost);
    }
    reselect(item, now);
  }
}

Duration Babel::shortest_hello() const {
  Duration shortest = 1min;
  for (const auto& [id, neighbour] : neighbours_) shortest = std::min(shortest, neighbour.link.hello);
  return shortest;
}

Duration Babel::longest_hello() const {
  Duration longest{};
  for (const auto& [id, neighbour] : neighbours_) longest = std::max(longest, neighbour.link.hello);
  return longest;
}

Clock::time_point Babel::next_due() const {
  const auto copies = triggered_.empty() ? Clock::time_point::max() : next_copies_;
  return neighbours_.empty() ? copies : std::min({copies, next_sweep_, neighbours_due_});
}

}  // namespace mesagate::babel
