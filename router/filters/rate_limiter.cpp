#include "router/filters/rate_limiter.hpp"

namespace mesagate {

bool RateLimiter::check(const Flow& flow, RateLimit limit, Clock::time_point now, bool counts) {
  const std::uint64_t key = hash_source(hasher_, flow, 0) ^ (std::uint64_t{limit.route} << 32U | limit.route);
  auto sources = shards_[(key >> 32U) % kShards].sources.enter();
  Entry& source = sources->find(key);
  const auto latest = now + limit.period;
  source.until = std::clamp(source.until, now, latest);  // a reload may have shortened the period
  if (source.until + limit.period / limit.count > latest) return false;
  if (counts) source.until += limit.period / limit.count;
  return true;
}

}  // namespace mesagate
