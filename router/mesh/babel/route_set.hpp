// The routes to one destination, its feasibility distance, and the choice among them (RFC 8966, sections 3.5 and 3.6).
#pragma once

#include "base/parse.hpp"
#include "monitor/clock.hpp"
#include "router/mesh/babel/snapshot.hpp"

namespace mesagate::babel {

struct Route {
  NeighbourId via{};
  Seqno seqno = 0;
  Metric advertised = kInfinity;
  Metric metric = kInfinity;  // with the link's cost
  float smoothed = kInfinity;
  Clock::time_point expires{};
  Clock::time_point overdue{};  // when two updates in a row have failed to come
};

class RouteSet {
 public:
  /// A retraction removes the route: names do not nest, so there is no wider route that it would have to mask.
  void update(NeighbourId via, Metric cost, const Update& update, Clock::time_point now);
  void remove(NeighbourId via);
  /// Also forgets the feasibility distance, if this route has set it.
  void discard(NeighbourId via);
  /// False if there is no route through this neighbour.
  bool set_cost(NeighbourId via, Metric cost);
  /// Once each Hello interval: removes expired routes, and moves the smoothed metrics on.
  void age(Clock::time_point now);

  /// Picks the route to use, and lowers the feasibility distance to it. The present one has a lead of `margin`.
  void select(int margin, Clock::time_point now);
  [[nodiscard]] const Route* selected() const { return find(selected_); }
  [[nodiscard]] const Route* find(NeighbourId via) const;
  [[nodiscard]] const std::vector<Route>& routes() const { return routes_; }

  /// Whether this route is the best, but for the feasibility condition.
  [[nodiscard]] bool is_better_but_unfeasible(const Route& route) const;
  /// The sequence number that would make all such routes feasible.
  [[nodiscard]] Seqno wanted_seqno() const;
  [[nodiscard]] bool is_empty() const { return routes_.empty() && !distance_; }

  [[nodiscard]] DestinationSnapshot snapshot(const Destination& destination, Clock::time_point now) const;
  /// The routes have an infinite metric until their costs are set.
  void restore(const DestinationSnapshot& snapshot, Clock::time_point now);

 private:
  struct FeasibilityDistance {
    Seqno seqno = 0;
    Metric metric = kInfinity;
  };
  [[nodiscard]] bool is_feasible(Seqno seqno, Metric metric) const;
  [[nodiscard]] bool is_usable(const Route& route) const;

  std::vector<Route> routes_;
  NeighbourId selected_{};
  std::optional<FeasibilityDistance> distance_;  // the best that we have ever advertised
  Clock::time_point distance_expires_{};
};

}  // namespace mesagate::babel
