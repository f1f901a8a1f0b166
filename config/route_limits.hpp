// What a route allows its sources, each alone and all together. docs/public-port.md explains it to users.
#pragma once

#include <optional>

#include "base/prefix.hpp"

namespace mesagate::config {

/// How much of an address names a source. One subscriber commonly has a whole IPv6 /64.
struct SourceBits {
  friend bool operator==(const SourceBits&, const SourceBits&) = default;

  static constexpr SourceBits whole_address() { return {32, 128}; }
  [[nodiscard]] Prefix source_of(const Ip& ip) const { return Prefix::around(ip, ip.is_v4() ? ipv4 : ipv6); }

  std::uint8_t ipv4 = 32;
  std::uint8_t ipv6 = 64;
};

template <class Amount>
struct PerSourceAndTotal {
  friend bool operator==(const PerSourceAndTotal&, const PerSourceAndTotal&) = default;

  std::optional<Amount> per_source{};
  std::optional<Amount> total{};
};
using MaxSessions = PerSourceAndTotal<std::uint32_t>;
/// In bits a second.
using Bandwidth = PerSourceAndTotal<std::uint64_t>;

struct RouteLimits {
  friend bool operator==(const RouteLimits&, const RouteLimits&) = default;

  [[nodiscard]] Prefix source_of(const Ip& ip) const { return source_bits.value_or(SourceBits()).source_of(ip); }

  std::optional<MaxSessions> max_sessions{};
  std::optional<Bandwidth> bandwidth{};
  std::optional<std::uint32_t> amplification{};
  std::optional<SourceBits> source_bits{};
};

}  // namespace mesagate::config
