// Estimates the share of frames that one direction of a path loses, as an exponentially weighted average.
//
// A busy path is judged by its last two seconds or so. A quiet one is judged by its last 256 frames, however old they
// are. So a path that traffic has left because of its loss keeps that record until enough hellos say otherwise. Heavy
// loss is forgotten sooner, once so many samples in a row have been clean that it cannot be chance.
#pragma once

#include <algorithm>
#include <cmath>

#include "base/parse.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link {

class LossMeter {
 public:
  LossMeter() = default;
  /// Starts from an earlier estimate.
  explicit LossMeter(double loss) : frames_(kFrames), lost_(loss * kFrames) {}

  /// More may have arrived than were due, when frames that counted as lost turn out to be late.
  void add(std::uint64_t due, std::uint64_t arrived, Clock::time_point now) {
    const auto fresh = static_cast<double>(due);
    const double by_age = frames_ * std::exp(-std::chrono::duration<double>(now - updated_).count() / kSeconds);
    const double kept = std::max(by_age, std::min(frames_, kFrames - fresh));
    lost_ = frames_ > 0 ? lost_ * kept / frames_ : 0;
    frames_ = kept + fresh;
    lost_ = std::clamp(lost_ + fresh - static_cast<double>(arrived), 0.0, frames_);
    updated_ = now;
    if (due != 0) clean_samples_ = arrived < due ? 0 : clean_samples_ + 1;
    if (clean_samples_ * loss() > kBeyondChance) lost_ = 0;
  }

  /// From 0 to 1. One lost frame among the first few says little, so a new path is credited with some clean ones.
  [[nodiscard]] double loss() const { return lost_ / std::max(frames_, kFrames / 2); }

 private:
  static constexpr double kSeconds = 2;
  static constexpr double kFrames = 256;
  static constexpr double kBeyondChance = 12;  // losses that were to be expected

  double frames_ = 0;
  double lost_ = 0;
  double clean_samples_ = 0;
  Clock::time_point updated_{};
};

}  // namespace mesagate::link
