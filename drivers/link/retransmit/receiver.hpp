// The receiving side of `protect: retransmit`, for one neighbour. It lets each frame pass once and at once, and tells
// the sender which are missing. It keeps no frames, and about 2 kB for each DSCP in use.
#pragma once

#include <functional>
#include <map>

#include "drivers/link/protect/series.hpp"
#include "drivers/link/retransmit/format.hpp"

namespace mesagate::link::retransmit {

class Receiver {
 public:
  /// How often it acknowledges while nothing is missing.
  static constexpr std::chrono::milliseconds kAcknowledgementSpacing{100};
  /// It stops asking when the sender has been silent for so long. A probe starts it again.
  static constexpr std::chrono::milliseconds kPatience{250};

  /// Takes any frame but an acknowledgement. True if its body is to be delivered. A frame that the sender has given up
  /// goes to `give_up` once, unless it has arrived, and is not delivered after that.
  bool receive(const Frame& frame, Clock::time_point now, const std::function<void(const GivenUp&)>& give_up);

  /// Sends the acknowledgements that are due.
  void advance(Clock::time_point now, const std::function<void(const Frame&)>& send);
  [[nodiscard]] Clock::time_point next_due() const;

  /// For an upgrade, so that the next binary delivers nothing again. The sender's next frame tells it the rest.
  [[nodiscard]] std::vector<ReplayWindow::Snapshot> snapshot() const;
  void restore(const std::vector<ReplayWindow::Snapshot>& windows);

 private:
  struct Series {
    [[nodiscard]] bool has_gap() const { return first_missing <= newest; }
    void note(const Header& header, Clock::time_point now);

    protect::DuplicateFilter done;
    std::uint64_t newest = 0;
    std::uint64_t first_missing = 0;
    std::uint32_t senders_clock_us = 0;
    Clock::time_point heard_at{};
    Clock::time_point acknowledged_at{};
    Clock::time_point due = Clock::time_point::max();
  };

  std::map<std::uint8_t, Series> series_;  // by DSCP
  Blob bitmap_;                            // scratch space
};

}  // namespace mesagate::link::retransmit
