// The receiver's part in `bandwidth: auto`: it tells the sender when a data frame arrived, and how much had arrived by
// then. Only an arriving frame makes a report, so there is no timer, and an idle path costs nothing.
#pragma once

#include <optional>

#include "base/wire.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link::rate {

/// The low 32 bits of the time in microseconds.
inline std::uint32_t wire_time(Clock::time_point time) {
  return static_cast<std::uint32_t>(std::chrono::floor<std::chrono::microseconds>(time.time_since_epoch()).count());
}

/// The counter and the totals belong to the keys that the report is sent under. The totals wrap around.
struct Report {
  static std::optional<Report> decode(Bytes body) {
    WireReader in(body);
    const Report report{in.get<std::uint64_t>(), in.get<std::uint32_t>(), in.get<std::uint32_t>(),
                        in.get<std::uint32_t>()};
    return in.ok() ? std::optional(report) : std::nullopt;
  }

  [[nodiscard]] Blob encode() const {
    WireBuilder out;
    out.put(counter);
    for (const std::uint32_t field : {arrived_us, frames, bytes}) out.put(field);
    return out.bytes;
  }

  std::uint64_t counter = 0;
  std::uint32_t arrived_us = 0;
  std::uint32_t frames = 0;
  std::uint32_t bytes = 0;
};

class Reporter {
 public:
  /// Call for each authentic data frame. Light traffic cannot fill a line, and so gets fewer reports.
  std::optional<Report> note_arrival(std::uint64_t counter, std::size_t frame_bytes, Clock::time_point now) {
    ++frames_;
    bytes_ += static_cast<std::uint32_t>(frame_bytes);
    const bool is_light = bytes_ - last_.bytes < kLightBytes;
    if (now - last_at_ < (is_light ? kLightSpacing : kSpacing)) return std::nullopt;
    if (is_light && frames_ - last_.frames < kLightFrames) return std::nullopt;
    last_at_ = now;
    last_ = {counter, wire_time(now), frames_, bytes_};
    return last_;
  }

 private:
  static constexpr std::chrono::milliseconds kSpacing{25};
  static constexpr std::chrono::milliseconds kLightSpacing{200};
  static constexpr std::uint32_t kLightBytes = 4000;
  static constexpr std::uint32_t kLightFrames = 8;

  std::uint32_t frames_ = 0;
  std::uint32_t bytes_ = 0;
  Report last_;
  Clock::time_point last_at_{};
};

}  // namespace mesagate::link::rate
