// The queue of a link with `bandwidth`. It lies in the transmit monitor, and holds users' datagrams back while the
// limits of their neighbour's best path are in debt. That is before they are numbered and protected, so what it drops
// is never restored. The next to leave is chosen by traffic class, then by neighbour, and then by flow.
#pragma once

#include <vector>

#include "drivers/link/fragments.hpp"
#include "drivers/link/neighbour_state.hpp"
#include "drivers/link/path/path.hpp"
#include "drivers/link/shaping/flow_queue.hpp"

namespace mesagate::link::shaping {

/// What waits for one neighbour. It must not move, and must be given to Shaper::discard() before it ends.
struct Backlog {
  /// A large datagram leaves in parts, so that others can pass it. It stays the oldest of its flow until it has left.
  struct Cut {
    FlowQueue::Flow* flow = nullptr;
    CutRecord record{};
    Clock::time_point began{};
  };
  struct Class {
    FlowQueue flows;
    Cut cut{};
    // Neighbours take turns by deficit round-robin, as flows do. The lowest `turn` is next.
    std::int64_t deficit = 0;
    std::uint64_t turn = 0;
  };

  NeighbourId id{};
  const TxPath* path = nullptr;
  NeighbourState* state = nullptr;

  std::array<Class, kClasses> classes{};
  std::size_t count = 0;
  std::size_t bytes = 0;
  Duration smoothed_wait{};
};

class Shaper {
 public:
  /// For the whole interface. Beyond either, the flows with the most waiting lose their oldest datagrams.
  static constexpr std::size_t kMaxDatagrams = 16384;
  static constexpr std::size_t kMaxBytes = 16U << 20U;

  class Effects {
   public:
    /// Puts the datagram into a frame.
    virtual void release(NeighbourId neighbour, const Queued& queued) = 0;
    /// Puts its next part into so many frames. The record is empty at the first call.
    virtual void release_part(NeighbourId id, const Queued& queued, CutRecord& record, std::size_t frames) = 0;
    /// Sends those frames, which charges the limits.
    virtual void flush() = 0;
    virtual void drop(const Queued& queued, DropReason reason) = 0;

   protected:
    ~Effects() = default;
  };

  explicit Shaper(Effects& effects) : effects_(effects) {}

  /// True if the datagram is to be sent at once. Otherwise a copy has been queued, and advance() may be due.
  bool admit(Backlog& backlog, const Outgoing& datagram, const Origin& origin, Clock::time_point now);
  /// Sends what the limits allow.
  void advance(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const { return next_due_; }

  /// Sends at once what waits, but for what would only fill the modem's queue and would be dropped before its turn.
  void drain(Clock::time_point now);
  /// Sends at once the rest of the datagrams that have begun to leave.
  void finish_cut_records(Backlog& backlog);
  /// Drops what waits for a neighbour that has gone.
  void discard(Backlog& backlog);
  [[nodiscard]] std::size_t queued() const { return count_; }

 private:
  struct Choice {
    Backlog* backlog = nullptr;
    std::size_t traffic_class = 0;
    bool is_sparse = false;
  };

  void enqueue(Backlog& backlog, Queued queued, Clock::time_point now);
  void make_room();
  [[nodiscard]] Choice choose(Clock::time_point now) const;
  void serve(const Choice& choice, Clock::time_point now);
  /// Sends or drops the next datagram of a class.
  void serve_one(Backlog& backlog, std::size_t traffic_class, Clock::time_point now);
  void serve_part(Backlog& backlog, std::size_t traffic_class, std::size_t frames);
  Queued take(Backlog& backlog, std::size_t traffic_class, FlowQueue::Flow& flow);

  Effects& effects_;
  /// Those that are not empty.
  std::vector<Backlog*> waiting_;
  std::size_t count_ = 0;
  std::size_t bytes_ = 0;
  std::uint64_t last_turn_ = 0;
  /// Before this, nothing that waits may leave.
  Clock::time_point next_due_ = Clock::time_point::max();
};

}  // namespace mesagate::link::shaping
