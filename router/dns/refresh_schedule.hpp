// When to look one name up again.
#pragma once

#include "config/config.hpp"
#include "monitor/clock.hpp"

namespace mesagate {

struct RefreshSchedule {
  // The records' time to live can shorten the period, but a time of 0 must not make us ask without pause.
  [[nodiscard]] Clock::time_point due_time(bool has_records, bool holds_missing_records) const {
    using std::chrono::seconds;
    if (asking) return Clock::time_point::max();
    if (!answered) return {};
    const Duration retry = seconds(has_records ? 5 : 1);
    Duration wait = std::min(period, std::max<Duration>(failing ? std::min(retry, ttl) : ttl, seconds(1)));
    if (!failing && holds_missing_records) wait = std::min(wait, round());
    if (host_down_since)
      wait = std::min(wait, std::clamp<Duration>((*answered - *host_down_since) / 4, seconds(1), seconds(5)));
    return *answered + wait;
  }
  /// How often to ask while a record is missing. Within the time to live, a cache would only repeat itself.
  [[nodiscard]] Duration round() const {
    using std::chrono::seconds;
    return std::min(period, ttl == Duration::max() ? seconds(1) : std::clamp<Duration>(ttl, seconds(1), seconds(10)));
  }

  Duration period = config::Network().resolve;
  Duration ttl = Duration::max();
  std::optional<Clock::time_point> answered{};
  /// A host that is down may have moved, so its name is asked for sooner.
  std::optional<Clock::time_point> host_down_since{};
  bool asking = false;
  bool failing = false;
};

}  // namespace mesagate
