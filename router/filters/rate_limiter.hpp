// The `rate_limit` of routes.
#pragma once

#include "router/filters/recent_table.hpp"

namespace mesagate {

/// Lets each source address send at the rate of each route, and a period's worth at once. This is the generic cell rate
/// algorithm (GCRA), a token bucket that keeps one time for each source. A flood of new sources cannot push a heavy
/// sender out of the table, because their times run out sooner.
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
  /// The table is split by the hash, so that lanes seldom meet in one monitor.
  static constexpr std::size_t kShards = 16;
  struct Shard {
    Monitor<RecentTable<Entry, 65536 / kShards>> sources{"rate limiter"};
  };

  bool check(const Flow& flow, RateLimit limit, Clock::time_point now, bool counts);

  Hasher hasher_ = Hasher::secret();
  std::array<Shard, kShards> shards_;
};

}  // namespace mesagate
