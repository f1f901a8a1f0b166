// The outside of a link's frames, and the keys that seal and open them. docs/link-protocol.md has the format.
#pragma once

#include <variant>

#include "crypto/noise.hpp"
#include "drivers/link/version.hpp"
#include "monitor/clock.hpp"
#include "packet/packet_counters.hpp"

namespace mesagate::link {

using noise::kTagBytes;
inline constexpr std::size_t kHeaderBytes = 14;
inline constexpr std::size_t kOverheadBytes = kHeaderBytes + kTagBytes;
/// Control frames always fit the smallest path that IPv6 allows.
inline constexpr std::size_t kControlBytes = 1280 - 48 - kOverheadBytes;

enum class FrameType : std::uint8_t { data, control, initiation, response };
/// The first byte inside a control frame. Those from `hello` on need their LinkFeatures.
enum class ControlKind : std::uint8_t {
  ping,
  pong,
  routing,
  goodbye,
  hello,
  mtu_probe,
  mtu_ack,
  feedback,
  arrival_report
};
/// The first byte inside a data frame, if the link has `data_kinds`. It says how the rest is laid out.
enum class DataKind : std::uint8_t { plain, protect, retransmit };

/// Names the keys from one handshake. Both ends take it from the handshake's hash.
enum class KeyId : std::uint32_t {};

/// Drawn whenever an interface starts. It tells a gateway's interfaces apart, and one life of each from the next.
using Incarnation = std::uint64_t;
/// Tells the paths to one neighbour apart, and is the same at both ends.
enum class PathId : std::uint32_t {};

struct FrameHeader {
  /// Nothing if the frame is too short, or of an unknown version or type.
  static std::optional<FrameHeader> read(Bytes frame);

  Version version = Version::oldest;
  FrameType type = FrameType::data;
  KeyId key{};
  std::uint64_t counter = 0;
};

struct DataFrame {
  std::span<std::uint8_t> bytes;
  /// How many users' datagrams it stands for in the counters: those whose records end in it.
  std::uint16_t records;
  /// The latest time at which one of its records is still of use to the last gateway.
  Clock::time_point deadline{};
  /// The number of the cut record that goes on in the next frame, or 0.
  std::uint32_t cut_record = 0;
};

/// Where a neighbour is, and which of our addresses it knows us by.
struct PeerEndpoint {
  friend bool operator==(const PeerEndpoint&, const PeerEndpoint&) = default;
  Address remote{};
  /// An unspecified address with a scope stands for whatever address that device has.
  Ip local{};
  /// The config names `local` as an uplink, so frames must not leave by any other.
  bool pinned = false;
};

/// One direction of one handshake's keys.
struct FrameKey {
  KeyId id{};
  Key key{};
  Version version = Version::oldest;
};

/// Fills in the header and the tag around the plain text. Data and control frames draw their nonces from different
/// halves of the range, so that two threads can count them without sharing a counter.
void seal_frame(const FrameKey& key, FrameType type, std::uint64_t counter, std::span<std::uint8_t> frame);

/// Remembers which of the latest 8,128 counters have been seen, in a ring of words as in RFC 6479.
class ReplayWindow {
 public:
  struct Snapshot {
    friend bool operator==(const Snapshot&, const Snapshot&) = default;
    std::uint64_t newest = 0;
    std::vector<std::uint64_t> words{};
  };

  [[nodiscard]] Snapshot snapshot() const { return {newest_, {words_.begin(), words_.end()}}; }
  void restore(const Snapshot& snapshot);

  [[nodiscard]] bool is_fresh(std::uint64_t counter) const;
  void mark(std::uint64_t counter);
  [[nodiscard]] std::uint64_t newest() const { return newest_; }

 private:
  static constexpr std::uint64_t kWords = 128;
  std::array<std::uint64_t, kWords> words_{};
  std::uint64_t newest_ = 0;
};

/// Opens frames of one type under one key, each at most once.
class FrameOpener {
 public:
  explicit FrameOpener(FrameKey key) : key_(std::move(key)) {}

  /// Decrypts in place. The plain text, or why there is none.
  std::variant<Bytes, DropReason> open(const FrameHeader& header, std::span<std::uint8_t> frame);
  /// Whether no later frame has been opened. Only such a frame may say where its sender is.
  [[nodiscard]] bool is_newest(const FrameHeader& header) const { return header.counter == window_.newest(); }
  ReplayWindow& window() { return window_; }

 private:
  FrameKey key_;
  ReplayWindow window_;
};

}  // namespace mesagate::link
