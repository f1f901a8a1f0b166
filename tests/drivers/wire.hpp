// One direction of a simulated line, which queues, loses, delays, reorders and limits frames.
#pragma once

#include <optional>
#include <random>

#include "tests/support/fixtures.hpp"

namespace mesagate::test {

struct Wire {
  static constexpr std::size_t kIpAndUdpBytes = 28;
  static constexpr std::size_t kEthernetBytes = 14;

  /// When a frame of this size arrives, if it does. A frame that is `spared` is exempt from random loss.
  std::optional<Clock::time_point> carry(std::size_t frame_bytes, Clock::time_point now, std::mt19937& random,
                                         bool spared = false) {
    const std::size_t size = frame_bytes + kIpAndUdpBytes;
    ++frames;
    bytes += size;
    largest = std::max(largest, size);
    double chance = loss;
    if (burst > 1) chance = losing ? 1 - 1 / burst : loss / (1 - loss) / burst;
    losing = std::bernoulli_distribution(chance)(random);
    if (size > mtu) return std::nullopt;
    if (bits_per_second != 0) {
      if (busy_until > now + queue) return std::nullopt;
      const std::uint64_t bits = 8 * (size + kEthernetBytes);
      now = busy_until = std::max(busy_until, now) + std::chrono::nanoseconds(bits * 1'000'000'000 / bits_per_second);
    }
    if (losing && !spared) return std::nullopt;
    return now + delay + jitter * static_cast<int>(random() % 101) / 100;
  }

  double loss = 0;
  double burst = 1;  // The mean length of a run of losses, as in Gilbert's model.
  Duration delay = 1ms;
  Duration jitter{};
  std::size_t mtu = 1500;
  std::uint64_t bits_per_second = 0;  // With all headers, or 0 for no limit.
  Duration queue = 500ms;             // A frame that would wait longer for the line is dropped.

  bool losing = false;
  Clock::time_point busy_until{};
  // All that was offered, lost or not.
  std::size_t frames = 0;
  std::size_t data_frames = 0;
  std::size_t bytes = 0;
  std::size_t largest = 0;
};

}  // namespace mesagate::test
