// A limit on what we send over a line, or over one path. The control process sets it, and the transmit monitor keeps
// to it.
#pragma once

#include <atomic>
#include <cstdint>

#include "base/parse.hpp"
#include "drivers/link/shaping/class_shares.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link {

/// A line carries an Ethernet header with each IP packet, and counts it.
inline constexpr std::size_t kEthernetHeaderBytes = 14;

/// A token bucket that may run into debt: frames are charged once they have been made, and users' datagrams wait until
/// the debt is paid.
class BandwidthLimit {
 public:
  // The control process writes these.
  /// With all headers. 0 means that there is no limit just now.
  std::atomic<std::uint64_t> bits_per_second{0};
  /// The total of the control frames that have left, with all their headers.
  std::atomic<std::uint64_t> control_bytes{0};

  // The rest is for the transmit monitor alone.
  /// How long it takes at the rate to pay for all that has been sent.
  Duration debt(Clock::time_point now);
  /// Counts a datagram whose frame has not been made yet. The next charge takes the place of all such estimates.
  void reserve(std::int64_t bytes);
  void charge(std::size_t bytes);
  /// Call whenever datagrams are left waiting.
  void note_waiting(Clock::time_point now);
  /// Whether a frame may leave that has not been through this limit's queue. Such frames take turns with that queue.
  bool admits_second_copy(Clock::time_point now);

  shaping::ClassShares shares;

 private:
  // In bytes.
  double credit_ = 0;
  double reserved_ = 0;
  std::uint64_t control_bytes_paid_ = 0;

  Clock::time_point refilled_at_{};
  bool holds_datagrams_ = false;
  Clock::time_point last_waiting_{};
  bool copy_went_last_ = false;
};

/// What waits for one neighbour. The transmit monitor writes it, for the status.
struct QueueGauge {
  std::atomic<std::uint64_t> bytes{0};
  std::atomic<Duration> delay{};
};

}  // namespace mesagate::link
