// The `bandwidth` of a link or of an uplink: what its line carries in each direction.
#pragma once

#include <cstdint>
#include <optional>

namespace mesagate::config {

/// Bits per second with all headers, or kAutoRate.
using LineRate = std::uint64_t;
inline constexpr LineRate kAutoRate = 0;
inline constexpr LineRate kLeastLineRate = 64'000;
inline constexpr LineRate kMostLineRate = 1'000'000'000'000;

struct LineBandwidth {
  friend bool operator==(const LineBandwidth&, const LineBandwidth&) = default;

  std::optional<LineRate> out{};
  std::optional<LineRate> in{};
};

}  // namespace mesagate::config
