// Sets up the socket of a session's channel.
#pragma once

#include "drivers/driver.hpp"
#include "drivers/udp_socket.hpp"

namespace mesagate {

/// For a fresh socket. It gets the local `port` if that is free, and any port for 0. Returns 0 or an errno.
int aim_channel(const UdpSocket& socket, const ChannelRequest& request, std::uint16_t port);

/// Whether this error, from opening a channel or sending on it, says that the host cannot be reached from here.
bool means_no_route(int error, const ChannelStyle& style);

/// Whether this process may send from other machines' addresses.
bool may_be_transparent();

/// How many channels the kernel has local ports for.
std::uint32_t ephemeral_ports();

}  // namespace mesagate
