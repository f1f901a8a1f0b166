// How long datagrams spend inside the gateway, from being read to being sent, by powers of two of microseconds.
#pragma once

#include <bit>

#include "base/parse.hpp"

namespace mesagate {

struct LatencyHistogram {
  friend bool operator==(const LatencyHistogram&, const LatencyHistogram&) = default;

  static constexpr std::size_t kBounds = 18;
  /// The longest time in this bucket. The one after the last bound has all the rest.
  static constexpr std::chrono::microseconds bound(std::size_t bucket) {
    return std::chrono::microseconds(4LL << bucket);
  }

  void add(Duration time, std::uint64_t datagrams) {
    const auto quarters = static_cast<std::uint64_t>((std::max(time, Duration(1)) - Duration(1)) / bound(0));
    counts[std::min(static_cast<std::size_t>(std::bit_width(quarters)), kBounds)] += datagrams;
    seconds += std::chrono::duration<double>(time).count() * static_cast<double>(datagrams);
  }

  LatencyHistogram& operator+=(const LatencyHistogram& other) {
    std::transform(counts.begin(), counts.end(), other.counts.begin(), counts.begin(), std::plus());
    seconds += other.seconds;
    return *this;
  }

  std::array<std::uint64_t, kBounds + 1> counts{};
  double seconds = 0;
};

}  // namespace mesagate
