#include "drivers/link/shaping/codel.hpp"

#include <algorithm>
#include <cmath>

namespace mesagate::link::shaping {
namespace {

using namespace std::chrono_literals;

constexpr int kLongestWaitInIntervals = 3;
// A flow is a flood once its queue has stood for so long in spite of the signals. It then keeps only a short queue,
// until that has not overflowed for a while.
constexpr int kIntervalsUntilFlood = 10;
constexpr int kFloodWaitInTargets = 4;
constexpr int kIntervalsAfterFlood = 3;

}  // namespace

// A datagram may have to wait for one full frame however short the queue is, so the target lies above that.
Codel::Timing Codel::timing_for(std::uint64_t bits_per_second, Duration round_trip) {
  constexpr std::uint64_t kBitsOfAFrameAndAHalf = std::uint64_t{1514} * 12;
  const std::chrono::microseconds frames(bits_per_second == 0 ? 0 : kBitsOfAFrameAndAHalf * 1000000 / bits_per_second);
  const Duration target = std::max<Duration>(5ms, frames);
  return {target, std::max(std::clamp<Duration>(round_trip, 95ms, 600ms) + target, 2 * target)};
}

Codel::Verdict Codel::judge(Duration waited, bool is_last, const Timing& timing, Clock::time_point now) {
  if (waited > kLongestWaitInIntervals * timing.interval) return Verdict::drop;
  if (now < flood_until_ && !is_last && waited > kFloodWaitInTargets * timing.target) {
    flood_until_ = now + kIntervalsAfterFlood * timing.interval;
    return Verdict::drop;
  }
  if (now < flood_until_ || is_last || waited < timing.target) {
    above_target_since_.reset();
    is_signalling_ = false;
    return Verdict::send;
  }
  if (!above_target_since_) above_target_since_ = now;
  const Duration standing = now - *above_target_since_;
  if (standing > kIntervalsUntilFlood * timing.interval) flood_until_ = now + kIntervalsAfterFlood * timing.interval;
  return standing >= timing.interval && is_signal_due(timing.interval, now) ? Verdict::signal : Verdict::send;
}

bool Codel::is_signal_due(Duration interval, Clock::time_point now) {
  if (is_signalling_) {
    if (now < next_signal_) return false;
    ++count_;
  } else {
    // A queue that returns soon needs about as many signals as it took to clear it.
    const bool is_recent = now - next_signal_ < 16 * interval;
    first_count_ = count_ = is_recent ? std::max(count_ - first_count_, 1U) : 1;
    is_signalling_ = true;
    next_signal_ = now;
  }
  next_signal_ += std::chrono::duration_cast<Duration>(interval / std::sqrt(count_));
  return true;
}

}  // namespace mesagate::link::shaping
