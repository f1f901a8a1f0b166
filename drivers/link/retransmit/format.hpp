// What `protect: retransmit` puts into a link's data frames, inside the encryption. docs/protect.md has the format.
#pragma once

#include <optional>

#include "base/parse.hpp"
#include "base/wire.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link::retransmit {

/// The most frames of one series that may be unacknowledged. A ReplayWindow is just larger.
inline constexpr std::size_t kWindow = 8000;
/// How often a receiver repeats its acknowledgement while a frame is missing.
inline constexpr std::chrono::milliseconds kRequestSpacing{10};

/// Frames of one DSCP may overtake those of another, so each has a series of its own. It is a number's top byte.
inline constexpr unsigned kDscpShift = 56;
inline std::uint8_t dscp_of_series(std::uint64_t number) { return static_cast<std::uint8_t>(number >> kDscpShift); }

enum class Kind : std::uint8_t { original, retransmission, probe, acknowledgement, part };

/// Every kind but `part` begins with this.
struct Header {
  static constexpr std::size_t kBytes = 17;

  void write(WireWriter& out) const;
  [[nodiscard]] std::uint64_t first() const { return number + 1 - span; }

  Kind kind = Kind::original;
  /// A probe has the newest number that was sent, and an acknowledgement the newest that was heard of.
  std::uint64_t number = 0;
  /// How many numbers, up to that one, still matter. The sender keeps none before them, or the receiver lacks none.
  std::uint16_t span = 0;
  /// The sender's clock. An acknowledgement has that of the last frame to arrive, plus the time since it did.
  std::uint32_t clock_us = 0;
  /// How long ago a retransmission was first sent.
  std::uint16_t age_ms = 0;
};

inline std::uint32_t clock_us_of(Duration time) {
  return static_cast<std::uint32_t>(std::chrono::duration_cast<std::chrono::microseconds>(time).count());
}

/// An item of a probe. It takes the place of a missing frame that can no longer arrive in time.
struct GivenUp {
  static constexpr std::size_t kBytes = 8;
  static GivenUp read(WireReader& in);
  void write(WireBuilder& out) const;

  std::uint16_t distance = 0;  // of its number from the probe's
  // As in DataFrame.
  std::uint16_t datagrams = 0;
  std::uint32_t cut_record = 0;
};

struct Frame {
  /// Nothing if it makes no sense.
  static std::optional<Frame> read(Bytes text);
  /// For an acknowledgement, and any number up to its own.
  [[nodiscard]] bool lacks(std::uint64_t number) const;

  Header header;
  Bytes body;
};

}  // namespace mesagate::link::retransmit
