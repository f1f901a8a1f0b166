// Header compression for link protocol version 2. The envelopes of a flow are all alike, so the sender gives one a
// number, and once the receiver has acknowledged that number, sends it in the envelope's place.
//
// This is the acknowledged mode of RFC 3095 in spirit. A lost frame harms no other, since the envelope goes along until
// the acknowledgement has come. A receiver that meets a number that it does not know says so, and gets the envelope
// again. Each link compresses for itself, so gateways in transit need not agree on anything.
#pragma once

#include <memory>
#include <unordered_map>
#include <variant>

#include "drivers/link/snapshot.hpp"
#include "packet/envelope.hpp"
#include "packet/packet_counters.hpp"

namespace mesagate::link {

/// The low bits of a number name its slot in the tables at both ends. The others tell that slot's tenants apart.
using ContextNumber = std::uint32_t;
inline constexpr std::size_t kContextSlots = 4096;

/// The byte that begins a record after its hops and TOS. An envelope itself begins with 0 or 1. After
/// `stamped` come the stamp of `latency` and one of the other forms.
enum class RecordForm : std::uint8_t { full = 0, defining = 2, compressed = 3, stamped = 4 };
/// The form and the number.
inline constexpr std::size_t kContextPrefixBytes = 5;

/// What a receiver tells the sender about one number.
struct ContextFeedback {
  static constexpr std::size_t kBytes = 5;

  /// Nothing if the bytes are not a whole number of items.
  static std::optional<std::vector<ContextFeedback>> decode(Bytes body);
  static Blob encode(std::span<const ContextFeedback> items);

  ContextNumber number = 0;
  bool known = false;
};

/// An envelope, kept without allocating.
class StoredEnvelope {
 public:
  void assign(Bytes envelope) {
    size_ = static_cast<std::uint8_t>(std::copy(envelope.begin(), envelope.end(), bytes_.begin()) - bytes_.begin());
  }
  [[nodiscard]] Bytes bytes() const { return Bytes(bytes_).first(size_); }

 private:
  std::array<std::uint8_t, Envelope::kMaxBytes> bytes_{};
  std::uint8_t size_ = 0;
};

/// The sender's table for one neighbour. Flows that find no room in it keep their full envelopes.
class EnvelopeCompressor {
 public:
  /// A slot is not given to another flow until it has been idle for so long, which no frame in flight outlasts.
  static constexpr std::chrono::seconds kIdleTime{10};

  struct Choice {
    RecordForm form = RecordForm::full;
    ContextNumber number = 0;
  };

  /// `seed` should be random, so that feedback meant for an earlier table matches nothing in this one.
  explicit EnvelopeCompressor(std::uint32_t seed) : generation_(seed) {}

  /// `envelope` must be a whole one.
  Choice choose(Bytes envelope, Clock::time_point now);
  void handle(const ContextFeedback& feedback);

 private:
  static constexpr std::size_t kWays = 4;

  struct Context {
    StoredEnvelope envelope;
    Choice choice;
    Clock::time_point last_used{};
  };
  using Set = std::array<Context, kWays>;

  std::array<std::unique_ptr<Set>, kContextSlots / kWays> sets_;  // Each is made when it is first needed.
  std::uint32_t generation_;
};

/// The receiver's table for one neighbour.
class EnvelopeDecompressor {
 public:
  /// Takes a record without its hops and TOS, and returns it with its full envelope, perhaps in `scratch`.
  /// Adds to `feedback` what the sender should hear.
  std::variant<Bytes, DropReason> expand(Bytes record, Clock::time_point now, Blob& scratch,
                                         std::vector<ContextFeedback>& feedback);

  [[nodiscard]] std::vector<ContextSnapshot> snapshot() const;
  void restore(const std::vector<ContextSnapshot>& contexts);

 private:
  struct Context {
    ContextNumber number = 0;
    ContextNumber former = 0;  // The same envelope's in the sender's last table, which a retransmission may still bear.
    StoredEnvelope envelope;   // Empty until a number has been defined for this slot.
    Clock::time_point next_feedback{};
  };

  std::unordered_map<std::size_t, Context> contexts_;  // By slot.
};

}  // namespace mesagate::link
