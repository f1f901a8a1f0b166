// Holds the replies of a route with `bandwidth` or `amplification` to those limits. No other route passes through it.
#pragma once

#include "dispatcher/admission.hpp"
#include "dispatcher/lane_parts.hpp"

namespace mesagate {

class ReplyLimits {
 public:
  explicit ReplyLimits(const LaneParts& lane) : lane_(lane) {}

  /// Takes the replies that must not pass out of a session's run.
  void apply(Run& replies, Clock::time_point now);
  /// What goes to the client: the reply, or for DNS perhaps a truncated answer in its place. It counts what it drops.
  /// `own` is what the reply's session or query has passed so far. A truncated answer lasts for one batch.
  std::optional<Bytes> pass(const Flow& flow, const Limits& limits, bool is_dns, Bytes reply, const TrafficStats& own,
                            Clock::time_point now);

 private:
  const LaneParts& lane_;
  std::array<Blob, Batch::kDatagrams> truncated_;  // they are used in turn
  std::size_t next_truncated_ = 0;
};

}  // namespace mesagate
