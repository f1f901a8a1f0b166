// The datagrams of one traffic class that wait for one neighbour. Flows take turns by deficit round-robin, and a sparse
// flow, which had nothing waiting, may use its turn early, much as in FQ-CoDel (RFC 8290). The Shaper bounds it.
#pragma once

#include <list>
#include <map>

#include "drivers/link/outgoing.hpp"
#include "drivers/link/shaping/codel.hpp"

namespace mesagate::link::shaping {

/// Roughly what a datagram takes of the line. It only decides turns, since the frames are charged exactly.
inline std::int64_t cost_of(const Outgoing& datagram) {
  return static_cast<std::int64_t>(datagram.payload.size()) + 32;
}

/// What a capture and the log say about a datagram.
struct Origin {
  Address remote{};
  Address local{};
  bool in_transit = false;
};

/// A datagram with its own copy of its bytes.
struct Queued {
  Queued(const Outgoing& original, const Origin& from, Clock::time_point now);
  Queued(Queued&&) noexcept = default;

  Blob bytes;  // the envelope and then the payload
  Outgoing datagram;
  Origin origin;
  Clock::time_point since;
};

class FlowQueue {
 public:
  struct Flow {
    std::uint64_t key = 0;
    std::list<Queued> datagrams{};
    std::int64_t cost = 0;  // of all its datagrams
    std::int64_t deficit = 0;
    bool is_sparse = false;
    /// It was let ahead when it began, and its first turn has not come yet.
    bool is_new = false;
    Codel codel{};
  };

  /// `quantum` is how many bytes a flow may send in one turn.
  void push(Queued queued, std::int64_t quantum);
  /// The flow whose turn it is. The queue must not be empty.
  Flow& next(std::int64_t quantum);
  /// Counts what has been sent against the flow's turn.
  void charge(Flow& flow, std::int64_t bytes);
  /// Takes a flow's oldest datagram. If that empties the queue, the flow is gone.
  Queued take(Flow& flow);
  /// Call after taking datagrams out of turn, or the flows that this has emptied pile up until their turn comes.
  void forget_idle_flows();

  [[nodiscard]] bool empty() const { return count_ == 0; }
  [[nodiscard]] bool has_sparse_flow() const { return !sparse_.empty(); }
  void for_each_flow(auto visit) {
    for (auto& [key, flow] : flows_) visit(flow);
  }

 private:
  /// Further new flows wait for their turn, so that a flood of new flows cannot starve the others.
  static constexpr std::size_t kMaxNewFlows = 128;

  void trim_sparse_flows();
  void remember(const Flow& flow);

  std::map<std::uint64_t, Flow> flows_;
  /// All flows, in the order of their turns. An empty one stays until its turn, so that it gets one quantum a round.
  std::list<Flow*> round_;
  std::list<Flow*> sparse_;
  std::size_t count_ = 0;
  std::size_t new_flows_ = 0;
  // The latest flow to leave after a signal. A download's queue often runs empty, and it then goes on where it was.
  std::uint64_t remembered_key_ = 0;
  Codel remembered_codel_;
};

}  // namespace mesagate::link::shaping
