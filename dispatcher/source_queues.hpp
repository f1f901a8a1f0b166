// One lane's sessions by their source, each source's in the order of eviction, and their part in the SourceRanking.
//
// That costs time and memory, and matters only when room runs short. So a session is merely listed at first, and the
// lane counts what is listed while over half of a resource is in use.
#pragma once

#include "dispatcher/eviction.hpp"
#include "dispatcher/source_ranking.hpp"

namespace mesagate {

class SourceQueues {
 public:
  struct Position {
    std::optional<SourceId> source{};  // once it is counted
    std::size_t listed_at = 0;         // until then
  };

  explicit SourceQueues(SourceRanking& ranking) : ranking_(ranking) {}

  void add(Session& session);
  void remove(Session& session);
  /// Call when the session may have another source, as after a reload.
  void follow(Session& session);

  [[nodiscard]] bool has_uncounted() const { return !uncounted_.empty(); }
  /// Counts a bounded number, so that packets do not wait long.
  void count_some();
  /// Null if the source has no counted session in this lane.
  EvictionQueues* find(SourceId source);

 private:
  SourceRanking& ranking_;
  std::vector<Session*> uncounted_;
  std::unordered_map<SourceId, EvictionQueues> queues_;
};

}  // namespace mesagate
