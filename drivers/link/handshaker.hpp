// The handshake frames of one interface: what they say, which of them to believe, and the keys that come of them.
//
// Each side names the highest version that it speaks inside its encrypted payload, where version 1 has zeros, and both
// take the lower. So the first message suits every peer, and an outsider has no fallback to provoke.
#pragma once

#include <deque>
#include <set>

#include "drivers/link/frame.hpp"
#include "drivers/link/trust/handshake_filter.hpp"
#include "monitor/clock.hpp"
#include "packet/ids.hpp"

namespace mesagate::link {

struct NodeInfo {
  friend bool operator==(const NodeInfo&, const NodeInfo&) = default;

  GatewayId gateway{};
  Incarnation incarnation = 0;
  std::string name{};
};

enum class HandshakeKind : std::uint8_t {
  dial,       // always answered
  discovery,  // sent to a whole LAN, and answered by those who have no working link with the sender
  renewal,    // answered only by a neighbour
};

/// What the encrypted part of a handshake frame says.
struct HandshakePayload {
  HandshakeKind kind;
  std::uint64_t serial;
  NodeInfo sender;
  Version version = Version::oldest;  // The one that both sides speak.
  PathId path{};                      // An initiation proposes one, and the responder may put another in its place.
};

/// What a handshake yields.
struct LinkKeys {
  NodeInfo node;
  FrameKey sending;
  FrameKey receiving;
  PathId path{};
  CredentialId credential{};
};

class Handshaker {
 public:
  static constexpr std::chrono::seconds kAttemptLife{3};

  /// A frame that is read gives `Result`, or is dropped, or shows a key that gets no link.
  template <class Result>
  using Reading = std::variant<Result, DropReason, RefusedKey>;

  struct Initiation : HandshakePayload {
    KeyId attempt{};
    noise::Handshake state;
    CredentialPtr credential;
  };
  struct Completion {
    LinkKeys link_keys;
    std::string label;  // as given to initiate()
    Clock::time_point started;
  };

  explicit Handshaker(Version highest = Version::latest) : highest_(highest) {}

  /// Forgets the attempts under way whose keys are gone.
  void configure(NodeInfo self, Keyring keyring);
  [[nodiscard]] const NodeInfo& self() const { return self_; }
  [[nodiscard]] const Keyring& keyring() const { return keyring_; }

  /// The frame that begins an attempt. The label is for the caller to know it again.
  Blob initiate(const CredentialPtr& credential, HandshakeKind kind, PathId path, std::string label,
                Clock::time_point now);
  /// The label of our own attempt, if it is still under way.
  [[nodiscard]] const std::string* label_of(KeyId attempt) const;

  /// Keeps nothing of a frame that is not authentic.
  Reading<Initiation> read_initiation(const FrameHeader& header, Bytes frame, Clock::time_point now);
  [[nodiscard]] std::optional<std::pair<LinkKeys, Blob>> respond(Initiation initiation) const;
  Reading<Completion> read_response(const FrameHeader& header, Bytes frame);

  void expire(Clock::time_point now);

  /// For an upgrade, after which the neighbours still refuse serial numbers that they have seen.
  [[nodiscard]] std::uint64_t last_serial() const { return last_serial_; }
  void continue_after(std::uint64_t serial) { last_serial_ = serial; }

 private:
  struct Attempt {
    KeyId id;
    std::string label;
    CredentialPtr credential;
    noise::Handshake state;
    Clock::time_point started;
    std::set<KeyId> completed;  // a response that came twice would bring the same keys, and start their nonces anew
    bool answered = false;      // With identities, only one gateway can answer, and it may do so once.
  };

  /// What one trusted gateway may cost us, so that it cannot use up what the others need.
  struct Allowance {
    SerialTable serials{256};
    HandshakeRate rate{64};
  };

  Reading<Initiation> read_with_shared_keys(KeyId attempt, Bytes frame);
  Reading<Initiation> read_with_identities(KeyId attempt, Bytes frame, Clock::time_point now);
  Reading<Initiation> read_from_stranger(KeyId attempt, Bytes message, Clock::time_point now);
  [[nodiscard]] Blob encode_payload(HandshakeKind kind, std::uint64_t serial, PathId path) const;

  Version highest_;
  NodeInfo self_;
  Keyring keyring_;
  std::uint64_t last_serial_ = 0;
  std::deque<Attempt> attempts_;  // oldest first
  SerialTable serials_{4096};     // Of all who have a shared key.
  std::map<std::string, Allowance> allowances_;
  HandshakeRate strangers_{10};  // A stranger's handshake is opened only to show its key to the operator.
};

}  // namespace mesagate::link
