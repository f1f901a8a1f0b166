#include "router/filters.hpp"

namespace mesagate {
namespace {

std::uint64_t hash_source(const Hasher& hasher, const Flow& flow, std::uint16_t port) {
  std::array<std::uint8_t, 32> buffer{};
  WireWriter out(buffer);
  out.put(flow.driver);
  out.put(flow.origin);
  out.put_address({flow.client.ip, port});
  return hasher(out.written());
}

}  // namespace

bool RateLimiter::admits(const Flow& flow, config::Rate rate, Clock::time_point now) {
  Entry& debt = debts_.find(hash_source(hasher_, flow, 0));
  // A reload may have shortened the period since the debt was made.
  const auto until = std::clamp(debt.until, now, now + rate.period) + rate.period / rate.count;
  debt.until = until > now + rate.period ? std::min(debt.until, now + rate.period) : until;
  return until <= now + rate.period;
}

bool EchoFilter::admits(const Flow& flow, Bytes payload, Clock::time_point now) {
  Entry& entry = passed_.find(hasher_(payload) + flow.local.port);
  const std::uint64_t sender = hash_source(hasher_, flow, flow.client.port);
  if (now < entry.until && sender != entry.sender) return false;
  if (now >= entry.counted_until) {
    entry.counted_until = now + kMemory;
    entry.repeats = 0;
  }
  if (entry.repeats == kRepeats) return false;
  ++entry.repeats;
  entry.sender = sender;
  entry.until = now + kMemory;
  return true;
}

}  // namespace mesagate
