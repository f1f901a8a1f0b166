// One socket of a driver: a listener, or a session's channel. The transmitter owns it while it is open. Then it goes
// to the interrupt process, which closes it between two rounds, so that no thread ever reads a closed descriptor.
#pragma once

#include "drivers/backlog.hpp"
#include "drivers/udp_socket.hpp"

namespace mesagate {

struct Endpoint : QueueLink {
  [[nodiscard]] bool is_listener() const { return channel == ChannelId{}; }

  // Fixed before the interrupt process sees it.
  UdpSocket socket;
  Address bound;  // listeners only
  FlowId flow{};
  ChannelId channel{};

  // Under the driver's monitor.
  SendState sending;
  Backlog backlog;

  // The interrupt process's own.
  std::uint32_t kernel_drops = 0;
};

using EndpointPtr = std::unique_ptr<Endpoint>;

}  // namespace mesagate
