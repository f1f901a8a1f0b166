// A limit on what we send over a line, or over one path. The control process sets it, and the transmit monitor keeps
// to it.
#pragma once

#include <atomic>
#include <cstdint>

#include "base/parse.hpp"

namespace mesagate::link {

/// A line carries an Ethernet header with each IP packet, and counts it.
inline constexpr std::size_t kEthernetHeaderBytes = 14;

struct BandwidthLimit {
  // The control process writes these.
  /// With all headers. 0 means that there is no limit just now.
  std::atomic<std::uint64_t> bits_per_second{0};
  /// The total of the control frames that have left, with all their headers.
  std::atomic<std::uint64_t> control_bytes{0};
};

/// What waits for one neighbour. The transmit monitor writes it, for the status.
struct QueueGauge {
  std::atomic<std::uint64_t> bytes{0};
  std::atomic<Duration> delay{};
};

}  // namespace mesagate::link
