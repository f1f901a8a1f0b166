// What a link costs in the routing: a base, plus penalties for delay, for loss, and for being a standby.
#pragma once

#include <algorithm>

#include "base/parse.hpp"

namespace mesagate::link {

using Cost = std::uint16_t;
inline constexpr Cost kInfiniteCost = 0xffff;
/// The cost of a wired link in RFC 8966, appendix B.
inline constexpr Cost kBaseCost = 96;
/// More than any detour that is worth taking.
inline constexpr Cost kStandbyPenalty = 4096;
/// For a path that a LossTrial has found lossy. It is more than a standby costs with its own delay and light loss.
inline constexpr Cost kLossyPenalty = 6144;

/// Rises from 0 at a round trip of 10 ms to 150 at 120 ms (RFC 9616, section 4.2).
class DelayPenalty {
 public:
  void update(Duration round_trip) {
    using namespace std::chrono_literals;
    constexpr int kMaxPenalty = 150;
    constexpr int kNoticeable = 8;  // A smaller change is not worth looking at every route again.
    const auto penalty = static_cast<int>(std::clamp<Duration>(round_trip - 10ms, 0ms, 110ms) * kMaxPenalty / 110ms);
    if (penalty == 0 || std::abs(penalty - value_) >= kNoticeable) value_ = penalty;
  }
  [[nodiscard]] int value() const { return value_; }

 private:
  int value_ = 0;
};

/// Each percent of loss, from 1 to 20, costs as much as one more link. The measured loss is noisy, so the penalty has
/// hysteresis: it follows only when the loss has risen by half, or has fallen to half.
class LossPenalty {
 public:
  void update(double loss) {
    const double percent = std::min(loss * 100, 20.0);
    if (percent >= std::max(1.0, percent_ * 1.5) || percent < percent_ / 2) percent_ = percent < 1 ? 0 : percent;
  }
  [[nodiscard]] int value() const { return static_cast<int>(percent_ * kBaseCost); }

 private:
  double percent_ = 0;
};

/// The smoothing of RFC 9616, section 4.1.
inline Duration smooth_round_trip(std::optional<Duration> earlier, Duration sample) {
  return earlier ? (*earlier * 836 + sample * 164) / 1000 : sample;
}

}  // namespace mesagate::link
