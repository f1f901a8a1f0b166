// What a receiver knows about the numbers of a neighbour's protected frames: which it has had, and how many were lost.
#pragma once

#include "drivers/link/frame.hpp"
#include "drivers/link/protect/format.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link::protect {

/// A series begins at random, so numbers that lie far apart are from different lives of the sender.
inline bool is_same_series(std::uint64_t one, std::uint64_t other) {
  return std::max(one, other) - std::min(one, other) < 1ULL << 31U;
}

/// Lets each number pass once. It knows the two latest series, since a slow path may still bring frames from before
/// the sender's restart. A number that has fallen behind the replay window never passes.
class DuplicateFilter {
 public:
  [[nodiscard]] bool is_fresh(std::uint64_t number) const;
  /// True the first time.
  bool admit(std::uint64_t number);

  [[nodiscard]] std::vector<ReplayWindow::Snapshot> snapshot() const;
  void restore(const std::vector<ReplayWindow::Snapshot>& snapshot);

 private:
  std::array<ReplayWindow, 2> windows_{};  // the one that began last comes first
};

/// Counts the gaps among the numbers that arrive, and says when the sender should hear of them. Frames with a
/// better DSCP may overtake a whole queue of others, so while frames come late, it counts only as far as those.
class LossCounter {
 public:
  /// Returns a report if one is due. So none is ever sent without traffic, and never more than ten a second.
  std::optional<Report> count(std::uint64_t number, Clock::time_point now);

 private:
  void count_up_to(std::uint64_t number);
  [[nodiscard]] bool is_due(Clock::time_point now) const;

  ReplayWindow arrived_;
  Clock::time_point overtaken_until_{};
  Report totals_;
  Report reported_;
  Clock::time_point reported_at_{};
  std::uint32_t may_be_late_ = 0;  // of those counted as lost
};

}  // namespace mesagate::link::protect
