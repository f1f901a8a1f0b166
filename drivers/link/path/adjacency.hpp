// The link to one neighbour, as the set of its paths. It ranks them, and says what the link costs.
#pragma once

#include <map>

#include "drivers/link/handshaker.hpp"
#include "drivers/link/path/path.hpp"

namespace mesagate::link {

/// What the lanes need to send to a neighbour.
struct TxLink {
  friend bool operator==(const TxLink&, const TxLink&) = default;

  /// If no path works, this is the one that worked last.
  TxPath best;
  /// The next best path that works. It is a standby only if the best one is.
  std::optional<TxPath> second{};
  /// Whether the hellos of any path show it to work.
  bool works = false;
};

class Adjacency {
 public:
  static constexpr std::size_t kMaxPaths = 8;

  explicit Adjacency(NeighbourId id, PathId best = {}) : id_(id), best_(best) {}

  /// Lets the paths do what is due, and ranks them anew. There must be at least one. The calls below need this first.
  void advance(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const;

  [[nodiscard]] NeighbourId id() const { return id_; }
  [[nodiscard]] PathId best_id() const { return best_; }
  Path& best() { return paths.at(best_); }
  [[nodiscard]] const Path& best() const { return paths.at(best_); }
  /// Unset without `path_hellos`.
  [[nodiscard]] std::optional<Cost> cost() const;
  [[nodiscard]] TxLink tx() const;
  [[nodiscard]] NeighbourInfo info() const;

  NodeInfo node;
  std::map<PathId, Path> paths;

 private:
  void rank_paths();
  [[nodiscard]] double score(PathId id) const;

  NeighbourId id_;
  PathId best_;
  std::optional<PathId> second_;
};

}  // namespace mesagate::link
