#include "router/filters/rate_limiter.hpp"

namespace mesagate {

bool RateLimiter::check(const Flow& flow, RateLimit limit, Clock::time_point now, bool counts) {
  // A limit that a reload has changed has a new bucket, because the debt in the old one is measured in the old period.
  const std::uint64_t rate = static_cast<std::uint64_t>(limit.period.count()) * 0x9e3779b97f4a7c15U + limit.count;
  const std::uint64_t key = hash_source(hasher_, flow, 0) ^ (std::uint64_t{limit.route} << 32U) ^ rate;
  auto sources = shards_[(key >> 32U) % kShards].sources.enter();
  if (!counts && sources->peek(key) == nullptr) return true;
  Entry& source = sources->find(key);
  const auto latest = now + limit.period;
  source.until = std::max(source.until, now);
  if (source.until + limit.period / limit.count > latest) return false;
  if (counts) source.until += limit.period / limit.count;
  return true;
}

}  // namespace mesagate
