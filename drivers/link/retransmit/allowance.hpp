// How many bytes may be sent again to one neighbour. Only originals add to it, so neither a full line nor a faulty
// neighbour's requests can make us send much more than those.
#pragma once

#include <algorithm>
#include <cmath>

#include "base/parse.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link::retransmit {

class Allowance {
 public:
  /// It begins with this much. What it has beyond that fades in a few seconds.
  static constexpr double kReserveBytes = 64 * 1024;

  /// A line is taken to be full when it has a standing queue and the allowance runs low. Retransmissions then only
  /// take the place of other frames.
  void earn(std::size_t original_bytes, bool has_standing_queue) {
    const auto bytes = static_cast<double>(original_bytes);
    bytes_ += has_standing_queue && is_low() ? bytes / 32 : bytes / 4 + 128;
  }

  void fade(Clock::time_point now) {
    const std::chrono::duration<double> passed = now - std::min(faded_at_, now);
    if (bytes_ > kReserveBytes) bytes_ = kReserveBytes + (bytes_ - kReserveBytes) * std::exp(-passed.count() / 2);
    faded_at_ = now;
  }

  void spend(std::size_t bytes) { bytes_ -= static_cast<double>(bytes); }
  [[nodiscard]] bool is_spent() const { return bytes_ <= 0; }
  [[nodiscard]] bool is_low() const { return bytes_ < kReserveBytes / 2; }

 private:
  double bytes_ = kReserveBytes;
  Clock::time_point faded_at_ = Clock::time_point::max();
};

}  // namespace mesagate::link::retransmit
