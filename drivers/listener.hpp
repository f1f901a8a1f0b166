// Opens the sockets that an interface listens on.
#pragma once

#include "drivers/endpoint.hpp"
#include "drivers/interface_driver.hpp"

namespace mesagate {

/// The address that the interface's sockets are bound to: [::] becomes 0.0.0.0 on a machine without IPv6.
Ip bound_ip(const config::Interface& interface);

/// Throws ListenError.
EndpointPtr open_listener(const config::Interface& interface, const Address& address, bool take_over, Log& log);

}  // namespace mesagate
