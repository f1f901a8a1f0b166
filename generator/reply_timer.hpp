// Times the replies of one flow whose requests carry no number, by taking each for that of the oldest open request.
#pragma once

#include <deque>

#include "generator/delivery_counter.hpp"

namespace mesagate::generator {

class ReplyTimer {
 public:
  /// A request is given up after `wait`, or when `max_pending` later ones are pending.
  ReplyTimer(Duration wait, std::size_t max_pending) : wait_(wait), max_pending_(max_pending) {}

  void expect(Clock::time_point due);
  void give_up_all();
  /// The flow has a new port, which no reply to an earlier request can reach.
  void start_afresh();
  /// A wrong reply settles its request, but is neither received nor timed.
  void count(Bytes reply, Clock::time_point now, DeliveryStats& stats, bool wrong = false);

  [[nodiscard]] std::size_t pending() const { return pending_.size(); }
  /// At the end of a run: whether a missing reply may have made others count for the wrong request.
  [[nodiscard]] bool is_ambiguous() const { return overlapped_ && (gave_up_ || !pending_.empty()); }

 private:
  void give_up();

  Duration wait_;
  std::size_t max_pending_;
  std::deque<Clock::time_point> pending_;
  std::uint64_t unanswered_ = 0;  // also to requests that were given up
  bool overlapped_ = false;       // some reply had several requests to choose from
  bool gave_up_ = false;
};

}  // namespace mesagate::generator
