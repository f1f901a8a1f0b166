// What protection puts into a link's data frames, inside the encryption. docs/protect.md has the format.
#pragma once

#include <optional>

#include "drivers/link/protect/reed_solomon.hpp"

namespace mesagate::link::protect {

/// The most that protection adds to a payload. That is the header of a parity frame, and the length in its symbol.
inline constexpr std::size_t kAddedBytes = 13;
inline constexpr std::size_t kMaxPayloadBytes = 9000;

/// The code works on symbols: the length of a payload, the payload, and zeros up to the size of the block's longest.
inline constexpr std::size_t kLengthBytes = 2;
void make_symbol(Bytes payload, Blob& symbol);
/// Nothing if the length makes no sense.
std::optional<Bytes> payload_of(Bytes symbol);

enum class Kind : std::uint8_t { copy, original, parity, report };

/// Says what a protected frame is, and where it stands in its series.
struct SeriesHeader {
  /// Leaves the reader at the body, or not ok().
  static SeriesHeader read(WireReader& in);
  void write(WireWriter& out) const;
  /// The number of the first original in a parity frame's block.
  [[nodiscard]] std::uint64_t block() const { return number - index - originals; }

  Kind kind = Kind::copy;
  /// Originals and parity share one series, in which a block's parity follows its originals. Copies have another. Each
  /// series begins at random, so that a sender that has restarted is not taken for its former self. A report has the
  /// newest number that it counts, whose arrival has set it off.
  std::uint64_t number = 0;

  // Parity only.
  std::uint8_t originals = 0;  // in its block
  std::uint8_t index = 0;
};

/// What a receiver has seen of a series of originals and parity. The counts are totals, so a lost report does no harm.
struct Report {
  static constexpr std::size_t kBytes = 12;
  static Report read(const SeriesHeader& header, WireReader& in);
  void write_body(WireWriter& out) const;

  std::uint64_t newest = 0;
  std::uint32_t received = 0;
  std::uint32_t lost = 0;    // falls again when a frame turns out to be only late
  std::uint32_t bursts = 0;  // runs of lost frames
};

}  // namespace mesagate::link::protect
