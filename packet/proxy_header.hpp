// Version 2 of HAProxy's PROXY protocol, which tells a host who the client is.
#pragma once

#include "base/wire.hpp"

namespace mesagate {

enum class Transport : std::uint8_t { udp, tcp };

Blob proxy_header(const Address& client, const Address& local, Transport transport = Transport::udp);
/// For a datagram that is the gateway's own, such as a health probe.
Blob local_proxy_header();

}  // namespace mesagate
