#include "router/bans.hpp"

namespace mesagate {

bool Bans::add(const Ban& ban) {
  remove(ban.prefix);
  if (ends_.size() == kMost) return false;
  ends_.emplace_hint(ends_.end(), ban.prefix, ban.ends);  // a hand-over lists them in order
  if (ban.ends != Ban::kNever) by_end_.emplace(ban.ends, ban.prefix);
  ++(ban.prefix.first.is_v4() ? v4_lengths_ : v6_lengths_)[ban.prefix.length];
  return true;
}

bool Bans::remove(const Prefix& prefix) {
  const auto removed = ends_.extract(prefix);
  if (!removed) return false;
  Lengths& lengths = prefix.first.is_v4() ? v4_lengths_ : v6_lengths_;
  if (--lengths.at(prefix.length) == 0) lengths.erase(prefix.length);
  by_end_.erase({removed.mapped(), prefix});
  return true;
}

Clock::time_point Bans::expire(Clock::time_point now) {
  constexpr int kExpiriesPerCall = 64;
  for (int expiry = 0; expiry < kExpiriesPerCall && next_end() <= now; ++expiry) {
    const Prefix ended = by_end_.begin()->second;
    remove(ended);
  }
  return next_end();
}

std::optional<Prefix> Bans::longest_match(const Ip& ip) const {
  for (const auto& [length, count] : ip.is_v4() ? v4_lengths_ : v6_lengths_) {
    const Prefix prefix = Prefix::around(ip, length);
    if (has(prefix)) return prefix;
  }
  return std::nullopt;
}

std::vector<Ban> Bans::list(std::size_t most, const std::optional<Prefix>& after) const {
  std::vector<Ban> bans;
  bans.reserve(std::min(most, size()));
  for (auto next = after ? ends_.upper_bound(*after) : ends_.begin(); next != ends_.end() && bans.size() < most; ++next)
    bans.push_back({next->first, next->second});
  return bans;
}

}  // namespace mesagate
