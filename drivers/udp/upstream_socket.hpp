// Sets up the socket of a session's upstream socket.
#pragma once

#include "drivers/driver.hpp"
#include "drivers/port_picker.hpp"
#include "net/udp_socket.hpp"

namespace mesagate {

/// For a fresh socket. Unless its options choose the local port, it gets `port` if that can be had, and any port for 0.
/// Returns 0 or an errno.
int configure_upstream(const UdpSocket& socket, const UpstreamRequest& request, std::uint16_t port, PortPicker& ports);

/// Whether this error, from opening an upstream socket or sending on it, says that the host cannot be reached from
/// here.
bool means_no_route(int error);

/// Returns 0, or the errno that sessions would meet in sending from this address and port. An address that the machine
/// lacks is no error. If the port `may_be_ours`, sockets that share theirs do not count.
int try_fixed_port(const Address& address, std::uint32_t device, bool may_be_ours);

/// Whether this process may send from other machines' addresses.
bool may_be_transparent();
bool may_set_mark();

}  // namespace mesagate
