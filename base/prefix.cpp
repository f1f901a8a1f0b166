#include "base/prefix.hpp"

#include <endian.h>

namespace mesagate {
namespace {

Ip with_host_bits(Ip ip, unsigned length, bool set) {
  unsigned kept = length + (ip.is_v4() ? 96 : 0);
  for (std::uint8_t& byte : ip.bytes) {
    const unsigned bits = std::min(kept, 8U);
    const unsigned host = 0xffU >> bits;
    byte = static_cast<std::uint8_t>(set ? byte | host : byte & ~host);
    kept -= bits;
  }
  ip.scope = 0;
  return ip;
}

}  // namespace

Prefix Prefix::around(const Ip& ip, unsigned length) { return {with_host_bits(ip, length, false), length}; }

PrefixTable::PrefixTable(std::vector<std::pair<Prefix, Value>> prefixes) {
  std::sort(prefixes.begin(), prefixes.end());  // a prefix comes before those inside it
  const auto same_prefix = [](const auto& one, const auto& other) { return one.first == other.first; };
  prefixes.erase(std::unique(prefixes.begin(), prefixes.end(), same_prefix), prefixes.end());
  for (const auto& [prefix, value] : prefixes) {
    auto& ranges = prefix.first.is_v4() ? v4_ : v6_;
    const Number first = number_of(prefix.first);
    const auto enclosing = static_cast<std::uint32_t>(innermost(ranges, ranges.size(), first));
    ranges.push_back({first, number_of(with_host_bits(prefix.first, prefix.length, true)), value, enclosing});
  }
}

std::optional<PrefixTable::Value> PrefixTable::longest_match(const Ip& ip) const {
  const auto& ranges = ip.is_v4() ? v4_ : v6_;
  const Number number = number_of(ip);
  const auto beyond =
      std::partition_point(ranges.begin(), ranges.end(), [&](const Range& range) { return range.first <= number; });
  const std::size_t found = innermost(ranges, static_cast<std::size_t>(beyond - ranges.begin()), number);
  if (found == 0) return std::nullopt;
  return ranges[found - 1].value;
}

std::size_t PrefixTable::innermost(const std::vector<Range>& ranges, std::size_t candidate, Number number) {
  while (candidate != 0 && ranges[candidate - 1].last < number) candidate = ranges[candidate - 1].enclosing;
  return candidate;
}

PrefixTable::Number PrefixTable::number_of(const Ip& ip) {
  std::array<std::uint64_t, 2> halves{};
  std::memcpy(halves.data(), ip.bytes.data(), sizeof halves);
  return {be64toh(halves[0]), be64toh(halves[1])};
}

}  // namespace mesagate
