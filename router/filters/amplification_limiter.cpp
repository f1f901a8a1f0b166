#include "router/filters/amplification_limiter.hpp"

namespace mesagate {
namespace {

constexpr Duration kRefillTimeOfByte = Duration(AmplificationLimiter::kRefillTime) / AmplificationLimiter::kAllowance;
constexpr std::int64_t kDebtThatMattersMost = 16 * AmplificationLimiter::kAllowance;

/// An empty datagram counts too, or any number of them could answer one request.
std::int64_t weight_of(std::size_t bytes) { return std::max<std::int64_t>(static_cast<std::int64_t>(bytes), 1); }

}  // namespace

// In a crowded table the sources that are deepest in debt stay, and then those that were heard of last.
void AmplificationLimiter::update(const Flow& flow, const Limits& limits, Clock::time_point now, auto change) {
  sources_.update(limits.source_of(flow.client.ip), {limits.route}, [&](Entry& source) {
    const std::int64_t earned = std::max(now - source.refilled_at, Duration()) / kRefillTimeOfByte;
    source.refilled_at += earned * kRefillTimeOfByte;
    if (source.credit < kAllowance) source.credit = std::min(source.credit + earned, kAllowance);
    change(source.credit);
    source.until =
        now + std::clamp<std::int64_t>(kAllowance - source.credit, 0, kDebtThatMattersMost) * kRefillTimeOfByte;
  });
}

void AmplificationLimiter::note_request(const Flow& flow, const Limits& limits, std::size_t bytes,
                                        Clock::time_point now) {
  update(flow, limits, now, [&](std::int64_t& credit) {
    credit = std::min(credit + weight_of(bytes) * limits.amplification.value_or(0), kMostCredit);
  });
}

// A source with its whole allowance may have one reply of any size.
bool AmplificationLimiter::admits_reply(const Flow& flow, const Limits& limits, std::size_t bytes,
                                        const TrafficStats& own, Clock::time_point now) {
  const std::int64_t weight = weight_of(bytes);
  bool admitted = std::max(own.in.bytes, own.in.packets) + static_cast<std::uint64_t>(weight) <=
                  own.out.bytes * limits.amplification.value_or(0);
  update(flow, limits, now, [&](std::int64_t& credit) {
    admitted = admitted || credit >= std::min(weight, kAllowance);
    if (admitted) credit -= weight;
  });
  return admitted;
}

}  // namespace mesagate
