// Tells from the round trips of a receiver's reports whether the frames have met a queue.
//
// What a full queue drops must not be repaired. TCP inside a tunnel takes that loss as its sign to slow down, and if
// parity hides it, TCP goes on until parity takes a third of the line. A queue that has just been much longer has
// room, so it does not count: what is lost while it drains is lost at random.
//
// The queue may also be somebody else's, or lie on the way back, while the line loses frames at random. Then the loss
// goes on although no parity hides it, and the delay is ignored for a while.
#pragma once

#include <array>
#include <deque>

#include "drivers/link/protect/loss_model.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link::protect {

class QueueWatch {
 public:
  enum class Queue : std::uint8_t { none, brief, standing };

  void note_sent(std::uint64_t number, Clock::time_point now);
  /// Takes a report that this frame has set off, and says what the frames of its sample have met.
  Queue add(std::uint64_t number, const LossSample& sample, Duration elapsed, Clock::time_point now);

 private:
  bool has_risen(Duration round_trip, Clock::time_point now);

  // The first frame of each half millisecond that no report has passed. At most 4,096; older ones are forgotten.
  std::deque<std::pair<std::uint64_t, Clock::time_point>> sent_;
  std::array<Duration, 2> least_{Duration::max(), Duration::max()};  // round trips, in this period and the last
  Clock::time_point period_ends_{};
  Duration last_round_trip_{};
  Duration jitter_{};     // the median change from one round trip to the next
  Duration peak_rise_{};  // which fades by half in about 20 reports
  bool had_risen_ = false;
  int queued_samples_ = 0;  // in a row
  Duration steady_loss_{};  // for how much longer those without parity have had loss than not
  Clock::time_point ignored_until_{};
};

}  // namespace mesagate::link::protect
