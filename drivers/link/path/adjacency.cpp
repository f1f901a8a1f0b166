#include "drivers/link/path/adjacency.hpp"

namespace mesagate::link {

void Adjacency::advance(Clock::time_point now) {
  for (auto& [id, path] : paths) path.advance(now, id == best_);
  // While the path in use is on trial, so are the standbys. Then traffic never moves to one that is as bad.
  const bool is_in_doubt = paths.contains(best_) && best().monitor().trial().is_running() && !best().is_lossy();
  for (auto& [id, path] : paths) {
    if (!is_in_doubt || !path.is_standby() || id == best_) continue;
    path.try_out(now);
    path.advance(now, false);
  }
  const PathId before = best_;
  rank_paths();
  if (best_ != before) best().advance(now, true);
}

Clock::time_point Adjacency::next_due() const {
  auto next = Clock::time_point::max();
  for (const auto& [id, path] : paths) next = std::min(next, path.next_due());
  return next;
}

void Adjacency::rank_paths() {
  // Lowest comes a sound path, then a sound standby, then a lossy path, and then a lossy standby.
  std::vector<std::tuple<int, double, PathId>> working;
  for (const auto& [id, path] : paths) {
    const bool awaits_verdict = path.is_standby() && id != best_ && path.monitor().trial().is_running();
    const int rank = (path.is_lossy() || awaits_verdict ? 2 : 0) + (path.is_standby() ? 1 : 0);
    if (path.monitor().works()) working.emplace_back(rank, score(id), id);
  }
  std::sort(working.begin(), working.end());
  second_.reset();
  if (!working.empty()) best_ = std::get<PathId>(working[0]);
  for (const auto& [rank, points, id] : working) {
    if (!second_ && id != best_ && (best().is_standby() || !paths.at(id).is_standby())) second_ = id;
  }
  if (!paths.contains(best_)) best_ = paths.begin()->first;
}

// In milliseconds, and lower is better. Loss weighs against delay as it does in the cost, but delay has no cap here.
// The paths in use get a discount, so that one that is only about as good does not displace them.
double Adjacency::score(PathId id) const {
  constexpr double kMillisecondsPerCost = 110.0 / 150;
  const PathMonitor& monitor = paths.at(id).monitor();
  const std::chrono::duration<double, std::milli> delay = monitor.round_trip().value_or(std::chrono::seconds(1));
  const double plain = delay.count() + monitor.loss_penalty() * kMillisecondsPerCost;
  if (id == best_) return plain * 0.75 - 3;
  return id == second_ ? plain * 0.9 - 1 : plain;
}

std::optional<Cost> Adjacency::cost() const {
  const Path& path = best();
  if (!path.features().path_hellos) return std::nullopt;
  if (!path.monitor().works()) return kInfiniteCost;
  return static_cast<Cost>(kBaseCost + path.monitor().penalty() + (path.is_standby() ? kStandbyPenalty : 0) +
                           (path.is_lossy() ? kLossyPenalty : 0));
}

TxLink Adjacency::tx() const {
  return {best().tx(), second_ ? std::optional(paths.at(*second_).tx()) : std::nullopt, best().monitor().works()};
}

NeighbourInfo Adjacency::info() const {
  NeighbourInfo info{id_,    node.gateway,        node.name, node.incarnation, best().keys().version(),
                     cost(), {best().info(best_)}};
  for (const auto& [id, path] : paths) {
    if (id != best_) info.paths.push_back(path.info(id));
  }
  return info;
}

}  // namespace mesagate::link
