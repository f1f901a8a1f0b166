// The `rate_limit` of routes.
#pragma once

#include "router/filters/source_table.hpp"

namespace mesagate {

/// Lets each source send at the rate of each route, and a period's worth at once. This is the generic cell rate
/// algorithm (GCRA), a token bucket that keeps one time for each source.
class RateLimiter {
 public:
  bool admits(const Flow& flow, RateLimit limit, Clock::time_point now) { return check(flow, limit, now, true); }
  /// The same, but it counts no datagram.
  bool would_admit(const Flow& flow, RateLimit limit, Clock::time_point now) { return check(flow, limit, now, false); }

 private:
  struct Entry {
    std::uint64_t key = 0;
    Clock::time_point until{};  // when the source's bucket is full again
  };

  bool check(const Flow& flow, RateLimit limit, Clock::time_point now, bool counts);

  SourceTable<Entry> sources_;
};

}  // namespace mesagate
