#include "router/filters/rate_limiter.hpp"

namespace mesagate {

bool RateLimiter::check(const Flow& flow, RateLimit limit, Clock::time_point now, bool counts) {
  const auto spend = [&](Entry& source) {
    source.until = std::max(source.until, now);
    if (source.until + limit.period / limit.count > now + limit.period) return false;
    source.until += limit.period / limit.count;
    return true;
  };
  // A limit that a reload has changed has a new bucket, because the debt in the old one is measured in the old period.
  return sources_.update(limit.source_bits.source_of(flow.client.ip),
                         {static_cast<std::uint64_t>(flow.driver), limit.route, limit.count,
                          static_cast<std::uint64_t>(limit.period.count())},
                         spend, counts);
}

}  // namespace mesagate
