// Sums up a path's samples in rounds of 100 ms or more. A round's delay is that of its quickest frame, since a queue
// delays every frame, while jitter or a stalled gateway delays only some.
#pragma once

#include <vector>

#include "drivers/link/rate/departures.hpp"

namespace mesagate::link::rate {

/// Times are in seconds, and rates in bits per second.
struct Round {
  /// When its first and its last frame left.
  Clock::time_point began{};
  Clock::time_point ended{};
  /// From the first arrival to the last. It is above zero.
  double duration = 0;
  /// The least delay of the whole round, and of its second half.
  double delay = 0;
  double late_delay = 0;
  /// From the least delay of the first half to that of the second.
  double rise = 0;
  /// How much the delay varies from frame to frame, apart from any steady rise or fall.
  double jitter = 0;
  double frames = 0;
  /// The share of the bytes that did not arrive. Reordering can make it negative.
  double loss = 0;
  double sending_rate = 0;
  double delivery_rate = 0;
};

class Rounds {
 public:
  /// Returns the round that this sample ends, if any.
  std::optional<Round> add(const Sample& sample);

 private:
  std::vector<Sample> samples_;  // Each round begins with the last sample of the one before.
  double jitter_ = 0;
  double last_change_ = 0;
};

inline double in_seconds(Clock::duration time) { return std::chrono::duration<double>(time).count(); }

}  // namespace mesagate::link::rate
