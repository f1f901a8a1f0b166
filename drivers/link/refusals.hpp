// Counts the frames that a link refuses, and shows them to the captures. A frame is decrypted where it lies, so they
// get a copy from before that. They never see more of it than has crossed the network.
#pragma once

#include "drivers/link/mailbox.hpp"
#include "packet/packet_counters.hpp"

namespace mesagate::link {

class Refusals {
 public:
  Refusals(Mailbox& mailbox, Log& log, capture::TapPoint tap) : counters(log, std::move(tap)), mailbox_(mailbox) {}

  /// Call before each frame is read.
  void begin_frame(Bytes frame, const PeerEndpoint& from) {
    if (counters.tap.is_on()) {
      keep(frame, from);
    } else {
      packet_.reset();
    }
  }
  /// For the frame in hand, or for a datagram in it.
  void refuse(DropReason reason, const Address& sender);

  PacketCounters counters;

 private:
  void keep(Bytes frame, const PeerEndpoint& from);

  Mailbox& mailbox_;
  std::optional<capture::Packet> packet_;
  Blob frame_;
};

}  // namespace mesagate::link
