// Finds the UDP datagram in a captured frame. Checksums are not checked, because a capture on the sending machine has
// wrong ones wherever the network card fills them in.
#pragma once

#include "base/wire.hpp"

namespace mesagate::generator {

/// What comes before the IP header.
enum class LinkType : std::uint8_t { ethernet, linux_cooked, linux_cooked_2, loopback, raw };

struct Frame {
  enum class Kind : std::uint8_t { udp, not_udp, fragment, truncated };

  Kind kind = Kind::not_udp;
  // The rest is only for Kind::udp.
  Address source{};
  Address destination{};
  Bytes packet{};  // from the IP header on
  Bytes payload{};
};

Frame decode_frame(LinkType link, Bytes bytes);

}  // namespace mesagate::generator
