// Decides what becomes of a flow's datagrams by how long they have waited, as CoDel does (RFC 8289). CoDel counts on
// the sender slowing down, so two bounds are added for those that do not.
#pragma once

#include <cstdint>
#include <optional>

#include "base/parse.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link::shaping {

class Codel {
 public:
  struct Timing {
    /// The wait that is accepted for good.
    Duration target;
    /// How long a sender is given to react.
    Duration interval;
  };
  /// To signal is to mark the datagram with ECN, or to drop it if its sender does not use that.
  enum class Verdict : std::uint8_t { send, signal, drop };

  /// For a rate of 0, the line counts as fast.
  static Timing timing_for(std::uint64_t bits_per_second, Duration round_trip);

  /// Call for each datagram when its turn has come. `is_last` says that none of its flow waits behind it.
  Verdict judge(Duration waited, bool is_last, const Timing& timing, Clock::time_point now);
  [[nodiscard]] bool is_signalling() const { return is_signalling_; }
  [[nodiscard]] bool has_signalled() const { return count_ != 0; }

 private:
  bool is_signal_due(Duration interval, Clock::time_point now);

  std::optional<Clock::time_point> above_target_since_;
  bool is_signalling_ = false;
  Clock::time_point next_signal_{};
  /// The signals come faster with the square root of this.
  std::uint32_t count_ = 0;
  std::uint32_t first_count_ = 0;
  Clock::time_point flood_until_{};
};

}  // namespace mesagate::link::shaping
