#include "router/filters/bandwidth_limiter.hpp"

namespace mesagate {
namespace {

constexpr std::size_t kIpv4AndUdpHeaders = 28;
constexpr std::size_t kIpv6AndUdpHeaders = 48;
/// Streams keep one part in this many however heavy the datagrams are, so that a flood cannot shut TCP out.
constexpr int kStreamsShare = 32;

Duration time_for(std::size_t bytes, std::uint64_t bits_per_second) {
  constexpr std::uint64_t kBitNanoseconds = 8'000'000'000;
  return Duration(static_cast<Duration::rep>((bytes * kBitNanoseconds + bits_per_second / 2) / bits_per_second));
}

}  // namespace

// A rate that a reload has changed has a new bucket, because the debt in the old one is measured at the old rate.
bool BandwidthLimiter::update(const Flow& flow, const Limits& limits, Direction direction, auto change, bool keeps) {
  const auto update_one = [&](SourceTable<Entry>& table, const Prefix& source, std::optional<std::uint64_t> rate) {
    return !rate || table.update(
                        source, {limits.route, static_cast<std::uint64_t>(direction), *rate},
                        [&](Entry& entry) { return change(entry, *rate); }, keeps);
  };
  const config::Bandwidth rates = limits.bandwidth.value_or(config::Bandwidth());
  return update_one(sources_, limits.source_of(flow.client.ip), rates.per_source) &&
         update_one(totals_, {}, rates.total);
}

// A bucket that is not empty admits a datagram of any size, so large ones fare no worse than small ones.
bool BandwidthLimiter::admits(const Flow& flow, const Limits& limits, Direction direction, std::size_t bytes,
                              Clock::time_point now) {
  const std::size_t size = bytes + (flow.client.ip.is_v4() ? kIpv4AndUdpHeaders : kIpv6AndUdpHeaders);
  return update(flow, limits, direction, [&](Entry& entry, std::uint64_t rate) {
    if (entry.datagrams_until > now + kBurst) return false;
    const Duration time = time_for(size, rate);
    entry.datagrams_until = std::max(entry.datagrams_until, now) + time;
    entry.until = std::max(entry.until, now) + time - time / kStreamsShare;
    return true;
  });
}

bool BandwidthLimiter::would_admit(const Flow& flow, const Limits& limits, Clock::time_point now) {
  return update(
      flow, limits, Direction::requests,
      [&](const Entry& entry, std::uint64_t /*rate*/) { return entry.datagrams_until <= now + kBurst; }, false);
}

Clock::time_point BandwidthLimiter::charge_stream(const Flow& flow, const Limits& limits, Direction direction,
                                                  std::size_t bytes, Clock::time_point now) {
  Clock::time_point paid = now;
  update(flow, limits, direction, [&](Entry& entry, std::uint64_t rate) {
    entry.until = std::max(entry.until, now) + time_for(bytes, rate);
    paid = std::max(paid, entry.until);
    return true;
  });
  return paid - kBurst;
}

}  // namespace mesagate
