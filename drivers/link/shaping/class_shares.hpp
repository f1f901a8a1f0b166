// The order of the traffic classes at one limit. The more urgent class goes first, but a class gets a turn whenever
// those above it have sent 16 times as much as it did in its last one.
#pragma once

#include <algorithm>
#include <array>

#include "packet/ids.hpp"

namespace mesagate::link::shaping {

class ClassShares {
 public:
  /// The lowest goes first. A class that is owed a turn goes just ahead of the one that sent last, so `low` does not
  /// pass a call when it is `normal` that fills the line.
  [[nodiscard]] std::size_t rank(std::size_t traffic_class) const {
    return owed_.at(traffic_class) > 0 ? 2 * std::min(traffic_class, last_) : 2 * traffic_class + 1;
  }

  void note_sent(std::size_t traffic_class, std::int64_t bytes) {
    last_ = traffic_class;
    owed_.at(traffic_class) = -kRatio * bytes;
    for (std::size_t lower = traffic_class + 1; lower < kClasses; ++lower) owed_.at(lower) += bytes;
  }

 private:
  static constexpr std::int64_t kRatio = 16;

  std::array<std::int64_t, kClasses> owed_{};
  std::size_t last_ = 0;
};

}  // namespace mesagate::link::shaping
