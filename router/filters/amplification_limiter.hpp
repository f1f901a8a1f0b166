// The `amplification` of routes. A source earns credit with its requests, and its replies spend it. So whoever forges
// a victim's address can turn only a few times their own traffic on that victim.
#pragma once

#include "router/filters/source_table.hpp"

namespace mesagate {

/// Its functions are for a route that has `amplification`.
class AmplificationLimiter {
 public:
  /// A new source starts with this much credit. One that has less earns it back by waiting.
  static constexpr std::int64_t kAllowance = 8192;
  static constexpr std::chrono::seconds kRefillTime{30};
  /// A forger could spend what a real client has saved up.
  static constexpr std::int64_t kMostCredit = std::int64_t{256} * 1024;

  void note_request(const Flow& flow, const Limits& limits, std::size_t bytes, Clock::time_point now);
  /// Counts the reply, unless it is over the limit. `own` is what the reply's own session or query has passed so far.
  /// A reply that is paid for by that alone always passes, whatever is done in its source's name, and also if the
  /// source's credit has been forgotten.
  bool admits_reply(const Flow& flow, const Limits& limits, std::size_t bytes, const TrafficStats& own,
                    Clock::time_point now);

 private:
  struct Entry {
    std::uint64_t key = 0;
    Clock::time_point until{};
    Clock::time_point refilled_at{};
    std::int64_t credit = kAllowance;  // in bytes; below 0 it is a debt
  };

  /// Calls `change` with the source's credit.
  void update(const Flow& flow, const Limits& limits, Clock::time_point now, auto change);

  SourceTable<Entry> sources_;
};

}  // namespace mesagate
