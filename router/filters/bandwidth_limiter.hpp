// The `bandwidth` of routes. Each source and each route has a token bucket for each direction, kept as a time, as in
// RateLimiter. Datagrams are dropped, and never wait for streams. Streams wait, and get what the datagrams leave.
#pragma once

#include "router/filters/source_table.hpp"

namespace mesagate {

class BandwidthLimiter {
 public:
  /// This much time's worth may come at once.
  static constexpr std::chrono::milliseconds kBurst{200};

  // These are for a route that has `bandwidth`.
  /// Counts a datagram with a payload of this size, unless it is over a limit.
  bool admits(const Flow& flow, const Limits& limits, Direction direction, std::size_t bytes, Clock::time_point now);
  /// Whether a request of this flow could pass just now. It counts nothing.
  bool would_admit(const Flow& flow, const Limits& limits, Clock::time_point now);
  /// Counts bytes that a stream has passed on, and returns when it may pass on more. Streams take turns that way.
  Clock::time_point charge_stream(const Flow& flow, const Limits& limits, Direction direction, std::size_t bytes,
                                  Clock::time_point now);

 private:
  struct Entry {
    std::uint64_t key = 0;
    Clock::time_point until{};            // when the datagrams and the streams are all paid for
    Clock::time_point datagrams_until{};  // when the datagrams are
  };

  /// Calls `change` with the source's entry and its rate, and then with the route's, unless the first call is false.
  bool update(const Flow& flow, const Limits& limits, Direction direction, auto change, bool keeps = true);

  SourceTable<Entry> sources_;
  SourceTable<Entry> totals_;  // apart, so that no flood of sources can push one out
};

}  // namespace mesagate
