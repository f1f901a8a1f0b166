// What takes a path's sealed frames to the neighbour. Nothing above it knows what kind of socket they leave by.
#pragma once

#include "drivers/link/frame.hpp"

namespace mesagate::link {

/// No call waits for the network. Control frames are sent from inside the link's control monitor and data frames from
/// inside its transmit monitor, so one of each kind may be under way at the same time.
class Carrier {
 public:
  virtual void send_control(Bytes frame, const PeerEndpoint& to) = 0;
  /// A control frame that tests the path's MTU, and so must be lost rather than fragmented.
  virtual void send_probe(Bytes frame, const PeerEndpoint& to) = 0;
  /// Sends, queues or drops each frame, and counts its records.
  virtual void send_data(std::span<const DataFrame> frames, const PeerEndpoint& to, std::uint8_t dscp) = 0;
  /// How many bytes of an IP packet go to the headers in front of a frame.
  [[nodiscard]] virtual std::size_t overhead(const PeerEndpoint& to) const = 0;

 protected:
  ~Carrier() = default;
};

}  // namespace mesagate::link
