// Remembers when a path's data frames left, and so turns the neighbour's reports into samples of delay and delivery.
#pragma once

#include <deque>

#include "drivers/link/frame.hpp"
#include "drivers/link/rate/report.hpp"

namespace mesagate::link::rate {

/// One frame's way, and the path's totals up to that frame. Only the differences between samples mean anything.
struct Sample {
  Clock::time_point sent_at{};
  /// In seconds, one way, plus the unknown difference between the two clocks.
  double delay = 0;
  double frames_sent = 0;
  /// With the headers in front of the frames.
  double bytes_sent = 0;
  double bytes_arrived = 0;
};

class Departures {
 public:
  /// A batch that has been sealed together.
  struct Batch {
    KeyId key{};
    std::uint64_t first_counter = 0;
    std::uint64_t frames = 0;
    std::uint64_t bytes = 0;
    std::uint8_t dscp = 0;
  };

  void note(const Batch& batch, Clock::time_point now);
  /// Nothing if the report is out of date, or names a frame that is not remembered or not of the main DSCP. `overhead`
  /// is the size of the headers in front of a frame.
  std::optional<Sample> match(KeyId key, const Report& report, std::size_t overhead);

 private:
  /// Batches of one DSCP that left within a millisecond.
  struct Entry : Batch {
    Clock::time_point at{};
    std::uint64_t frames_before = 0;
    std::uint64_t bytes_before = 0;
  };
  struct Matched {
    KeyId key{};
    Report report;
    Sample sample;
  };

  void vote(const Batch& batch);

  std::deque<Entry> entries_;  // Of the latest keys, oldest first. The oldest give way to the newest.
  std::uint64_t frames_ = 0;
  std::uint64_t bytes_ = 0;
  std::uint8_t main_dscp_ = 0;
  std::int64_t main_dscps_lead_ = 0;
  std::optional<Matched> last_;
};

}  // namespace mesagate::link::rate
