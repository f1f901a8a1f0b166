#include "router/mesh/babel/route_set.hpp"

#include <algorithm>
#include <cmath>

namespace mesagate::babel {
namespace {

using namespace std::chrono_literals;

constexpr auto kDistanceLife = 3min;  // The "source GC time" of RFC 8966, appendix B.

void apply_cost(Route& route, Metric cost) {
  constexpr float kLeap = kLastResort / 2.0F;  // so large a change is no fluctuation
  route.metric = static_cast<Metric>(std::min<int>(route.advertised + cost, kInfinity));
  if (std::abs(route.smoothed - static_cast<float>(route.metric)) > kLeap) route.smoothed = route.metric;
}

}  // namespace

const Route* RouteSet::find(NeighbourId via) const {
  const auto found = std::find_if(routes_.begin(), routes_.end(), [&](const Route& route) { return route.via == via; });
  return found == routes_.end() ? nullptr : &*found;
}

void RouteSet::update(NeighbourId via, Metric cost, const Update& update, Clock::time_point now) {
  if (update.metric == kInfinity) return remove(via);
  auto route = std::find_if(routes_.begin(), routes_.end(), [&](const Route& one) { return one.via == via; });
  if (route == routes_.end()) route = routes_.insert(route, {.via = via});
  route->seqno = update.seqno;
  route->advertised = update.metric;
  route->expires = now + update.lifetime();
  route->overdue = now + update.interval_cs * 22ms;
  apply_cost(*route, cost);
}

void RouteSet::remove(NeighbourId via) {
  if (via == selected_) selected_ = {};
  std::erase_if(routes_, [&](const Route& route) { return route.via == via; });
}

void RouteSet::discard(NeighbourId via) {
  if (via == selected_) distance_.reset();
  remove(via);
}

bool RouteSet::set_cost(NeighbourId via, Metric cost) {
  const auto route = std::find_if(routes_.begin(), routes_.end(), [&](const Route& one) { return one.via == via; });
  if (route != routes_.end()) apply_cost(*route, cost);
  return route != routes_.end();
}

void RouteSet::age(Clock::time_point now) {
  constexpr float kStep = 0.28F;  // a time constant of three steps
  std::erase_if(routes_, [&](const Route& route) { return route.expires <= now; });
  for (Route& route : routes_) route.smoothed += kStep * (static_cast<float>(route.metric) - route.smoothed);
  if (selected_ == NeighbourId{} && distance_expires_ <= now) distance_.reset();
}

// The feasibility condition of RFC 8966, section 3.5.1.
bool RouteSet::is_feasible(Seqno seqno, Metric metric) const {
  return !distance_ || precedes(distance_->seqno, seqno) || (seqno == distance_->seqno && metric < distance_->metric);
}

// Only a change of next hop can make a loop. So the selected route stays usable when a cost further on rises and makes
// it unfeasible (compare RFC 8966, section 3.5.3), and traffic goes on while a new sequence number is fetched.
bool RouteSet::is_usable(const Route& route) const {
  return route.metric != kInfinity && (route.via == selected_ || is_feasible(route.seqno, route.advertised));
}

// A working route gives way only to one that is better both now and on average (RFC 8966, appendix A.3).
void RouteSet::select(int margin, Clock::time_point now) {
  const Route* present = selected();
  if (present != nullptr && !is_usable(*present)) present = nullptr;
  const Route* best = present;
  for (const Route& route : routes_) {
    if (!is_usable(route) || (present != nullptr && route.smoothed + static_cast<float>(margin) >= present->smoothed))
      continue;
    if (best == nullptr || route.metric < best->metric) best = &route;
  }
  selected_ = best != nullptr ? best->via : NeighbourId{};
  if (best == nullptr) return;
  if (is_feasible(best->seqno, best->metric)) distance_ = {best->seqno, best->metric};
  // Neighbours may hold on to what we told them for as long as we hold on to this route, and a while more.
  distance_expires_ = std::max(now, best->expires) + kDistanceLife;
}

bool RouteSet::is_better_but_unfeasible(const Route& route) const {
  if (route.metric == kInfinity || is_feasible(route.seqno, route.advertised)) return false;
  const Route* present = selected();
  return present == nullptr || present == &route || route.metric < present->metric;
}

// A better route may be unfeasible only because the newest sequence number came sooner along the selected one. It then
// needs just that number. Asking for a newer one would start the same race again, and the better route would never win.
Seqno RouteSet::wanted_seqno() const {
  const FeasibilityDistance distance = distance_.value_or(FeasibilityDistance{});
  const auto needs_newer = [&](const Route& route) {
    return is_better_but_unfeasible(route) && !is_feasible(distance.seqno, route.advertised);
  };
  if (selected() != nullptr && std::none_of(routes_.begin(), routes_.end(), needs_newer)) return distance.seqno;
  return static_cast<Seqno>(distance.seqno + 1);
}

DestinationSnapshot RouteSet::snapshot(const Destination& destination, Clock::time_point now) const {
  const FeasibilityDistance distance = distance_.value_or(FeasibilityDistance{});
  DestinationSnapshot snapshot{destination, {}, selected_, distance.seqno, distance.metric};
  for (const Route& route : routes_)
    snapshot.routes.push_back({route.via, route.seqno, route.advertised, route.expires - now});
  return snapshot;
}

void RouteSet::restore(const DestinationSnapshot& snapshot, Clock::time_point now) {
  for (const auto& [via, seqno, advertised, lifetime] : snapshot.routes)
    routes_.push_back({.via = via,
                       .seqno = seqno,
                       .advertised = advertised,
                       .expires = now + lifetime,
                       .overdue = now + lifetime / 2});
  selected_ = snapshot.selected;
  if (snapshot.distance_metric != kInfinity) distance_ = {snapshot.distance_seqno, snapshot.distance_metric};
  distance_expires_ = now + kDistanceLife;
}

}  // namespace mesagate::babel
