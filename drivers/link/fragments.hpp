// The inside of data frames. Records, each a user's datagram in its envelope, are packed into frames. A record that is
// larger than a frame is cut into fragments, and put together again at the next gateway. No other is ever cut, since
// that would double its chance of being lost. Nothing here touches a socket, a key or a clock.
#pragma once

#include <functional>

#include "drivers/link/snapshot.hpp"
#include "packet/batch.hpp"
#include "packet/envelope.hpp"

namespace mesagate::link {

/// The most that precedes a record's envelope: hops, TOS, and the form and number of header compression.
inline constexpr std::size_t kRecordStartBytes = 7;
/// The length in front of a record that is not cut.
inline constexpr std::size_t kWholeHeaderBytes = 2;
inline constexpr std::size_t kMaxRecordBytes = 2 + Envelope::kMaxBytes + 65527;

/// A record whose fragments leave a few at a time.
struct CutRecord {
  [[nodiscard]] bool has_left() const { return sent == bytes.size(); }

  Blob bytes{};
  std::uint32_t number = 0;
  std::size_t sent = 0;
};

/// Lays frames side by side in a buffer of its own, leaving room for their headers and tags.
class Fragmenter {
 public:
  /// A record, in the parts that it is gathered from.
  using Parts = std::array<Bytes, 3>;

  /// For the frames to come, so only while all earlier ones have been taken. Each has at most `frame_bytes`, and its
  /// plain text begins with `prefix_bytes` for the caller to fill in.
  void set_layout(std::size_t frame_bytes, std::size_t prefix_bytes);
  /// Whether frames may be padded to one size, which saves CPU time and costs bandwidth.
  void set_padding(bool pads) { pads_ = pads; }
  [[nodiscard]] bool fits_a_frame(std::size_t record_bytes) const;

  void add(Parts record, Clock::time_point deadline = Clock::time_point::max());
  /// Fills so many frames with the record's next fragments. All earlier frames must have been taken.
  void add_part(CutRecord& record, std::size_t frames, Clock::time_point deadline);
  /// Time to take the frames: there may be no room for another record.
  [[nodiscard]] bool is_full() const;
  /// The frames, which stay valid until the next add().
  std::span<const DataFrame> take();

 private:
  void begin_frames();
  void begin_frame();
  void end_frame();
  void pad_into_trains();
  /// Returns the fragment's length.
  std::size_t add_fragment(Parts& rest, std::uint32_t number, std::size_t size, std::size_t offset,
                           Clock::time_point deadline);
  void append(Parts& record, std::size_t bytes, Clock::time_point deadline);

  std::size_t frame_bytes_ = 0;
  std::size_t prefix_bytes_ = 0;
  Blob buffer_;
  std::vector<DataFrame> frames_;
  WireWriter plaintext_{{}};  // of the last frame
  bool taken_ = true;
  bool pads_ = true;
  // After an upgrade, the numbers must not meet those of records that the neighbour still holds.
  std::uint32_t last_record_number_ = static_cast<std::uint32_t>(random_number());
};

/// Holds unfinished records, by default at most 64 and each for a second. For one more, the oldest is given up.
class Reassembler {
 public:
  static constexpr std::size_t kMaxUnfinished = 64;
  static constexpr std::chrono::seconds kTimeout{1};
  static constexpr std::size_t kMaxBytes = 16U << 20U;
  using Deliver = std::function<void(Bytes record)>;

  struct Limits {
    std::size_t records;
    Duration timeout;
    /// A record that lacks its last fragment is no loss here, because the sender tells of it.
    bool counts_only_with_end;
  };

  Reassembler() = default;
  explicit Reassembler(Limits limits) : limits_(limits) {}

  /// Delivers the records that this frame holds or completes. False if the frame makes no sense.
  bool reassemble(KeyId key, Bytes plaintext, Clock::time_point now, const Deliver& deliver);

  /// Drops the record if its last fragment has arrived, and says so. The caller counts it.
  bool give_up(KeyId key, std::uint32_t number);
  void expire(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_expiry() const;
  /// How many records have been given up since the last call.
  std::size_t take_losses() { return std::exchange(losses_, 0); }

  [[nodiscard]] std::vector<PartialRecord> snapshot() const;
  void restore(const std::vector<PartialRecord>& records, Clock::time_point now);

 private:
  using Iterator = std::vector<PartialRecord>::iterator;
  Iterator end() { return records_.begin() + static_cast<std::ptrdiff_t>(unfinished_); }
  Iterator find(KeyId key, std::uint32_t number);
  Iterator find_or_add(KeyId key, std::uint32_t number, std::size_t size, Clock::time_point now);
  void release(Iterator record);
  void lose_oldest();

  Limits limits_{kMaxUnfinished, kTimeout, false};
  std::vector<PartialRecord> records_;  // the unfinished, oldest first, and then spare ones that keep their memory
  std::size_t unfinished_ = 0;
  std::size_t bytes_ = 0;  // of the unfinished
  std::size_t losses_ = 0;
};

}  // namespace mesagate::link
