// One socket of a driver: a listener, or a session's upstream socket. The transmitter owns it while it is open. Then it
// goes to the interrupt process, which frees it between two rounds, because an event in hand may still point to it.
#pragma once

#include "drivers/driver.hpp"
#include "drivers/udp/backlog.hpp"
#include "net/udp_socket.hpp"

namespace mesagate {

struct SocketEntry : QueueLink {
  [[nodiscard]] bool is_listener() const { return upstream == UpstreamId{}; }

  /// The interrupt process takes the socket for each turn of reading, and a lane takes it for good to close it.
  /// Neither waits for the other: a lane that comes too late leaves the closing to the interrupt process.
  [[nodiscard]] bool try_take_socket() { return !taken.exchange(true, std::memory_order_acquire); }
  void give_socket_back() { taken.store(false, std::memory_order_release); }
  std::atomic<bool> taken{false};

  // These are set before the interrupt process sees the entry, or by whoever has taken the socket.
  bool reports_port = false;     // it has had another port, so each datagram must say which it was sent to
  std::uint16_t local_port = 0;  // of an upstream socket
  bool has_client_port = false;  // so KeptPorts knows its descriptor, and must be told before it is closed
  UdpSocket socket;
  Address bound;  // a listener's own address, or the host that an upstream socket was opened for
  SessionId session{};
  UpstreamId upstream{};
  UpstreamOptions options;  // a listener uses only the device

  // Under the driver's monitor.
  SocketAbilities sending;
  Backlog backlog;
  std::unique_ptr<RouteFailure> route_failure;  // that a send has met, if no lane has been told yet
  bool reusable = false;                        // it is connected from a port that the kernel chose
  bool has_had_one_host = false;                // so no other host can know its port
  std::optional<bool> fragments;  // how the socket is set; unset until a datagram is large enough for it to matter
  bool check_source = false;      // the machine's addresses have changed since the socket's own was last checked

  // The interrupt process's own.
  bool comes_singly = true;  // its last turn brought no more than one datagram
  std::uint32_t kernel_drops = 0;
};

using SocketEntryPtr = std::unique_ptr<SocketEntry>;

}  // namespace mesagate
