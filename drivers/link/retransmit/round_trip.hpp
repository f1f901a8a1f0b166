// The round trip of a series' own frames. That of the hellos will not do, since they may go past the line's queue.
#pragma once

#include <algorithm>

#include "base/parse.hpp"

namespace mesagate::link::retransmit {

/// It is smoothed as in RFC 6298. All is 0 before the first sample.
struct RoundTrip {
  void add(Duration sample) {
    if (least == Duration::max()) smoothed = sample;
    deviation += (std::chrono::abs(sample - smoothed) - deviation) / 8;
    smoothed += (sample - smoothed) / 8;
    least = std::min(least, sample);
    latest = sample;
  }

  /// Lets the least follow within a minute or so. Otherwise a longer route would look like a queue for good.
  void forget_least(Duration passed) {
    const double share = std::clamp(std::chrono::duration<double>(passed).count() / 30, 0.0, 1.0);
    least += std::chrono::duration_cast<Duration>((smoothed - least) * share);
  }

  /// The lower estimate, so that one stall makes no frame look hopeless.
  [[nodiscard]] Duration one_way() const { return std::min(latest, smoothed) / 2; }
  /// After so long, a frame that the latest acknowledgement lacks is lost, and not just overtaken.
  [[nodiscard]] Duration time_to_know() const {
    return latest + std::max<Duration>(std::chrono::milliseconds(1), std::min(3 * deviation, smoothed / 2));
  }
  /// Whether the delay stays above its least by more than jitter explains.
  [[nodiscard]] bool has_standing_queue() const {
    return smoothed - 4 * deviation - std::chrono::milliseconds(3) > least;
  }

  Duration latest{};
  Duration smoothed{};
  Duration deviation{};
  Duration least = Duration::max();
};

}  // namespace mesagate::link::retransmit
