// Where the frames of `protect: retransmit` leave. It lies inside a link's transmit monitor, between the fragmenter and
// the carrier: it passes frames through the neighbour's Sender, and seals what that emits for the best path.
#pragma once

#include <memory>

#include "drivers/link/fragments.hpp"
#include "drivers/link/path/path.hpp"
#include "drivers/link/retransmit/sender.hpp"

namespace mesagate::link::retransmit {

class RetransmitTx {
 public:
  /// What the fragmenter must leave room for.
  static constexpr std::size_t kPrefixBytes = sizeof(DataKind) + Header::kBytes;

  /// It must not outlive this.
  std::unique_ptr<Sender> make_sender() { return std::make_unique<Sender>(kept_bytes_, random_number()); }

  static void send(std::span<const DataFrame> frames, std::uint8_t dscp, Sender& sender, const TxPath& path,
                   Clock::time_point now);
  void hear(const Frame& acknowledgement, Sender& sender, const TxPath& path, Clock::time_point now);
  /// Returns when to be called again at the latest.
  Clock::time_point advance(Sender& sender, const TxPath& path, Clock::time_point now);

  /// Any frame but an original. One that is too large for the path goes in parts.
  void send_frame(const Frame& frame, const TxPath& path);

 private:
  void send_in_parts(Bytes text, const TxPath& path, std::uint8_t dscp);

  std::size_t kept_bytes_ = 0;

  // Scratch space.
  Blob frame_;
  Fragmenter parts_;
};

}  // namespace mesagate::link::retransmit
