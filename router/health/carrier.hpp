// Tells an unplugged cable of our own from a dead host. Both make ARP fail.
#pragma once

#include "net/outbound.hpp"

namespace mesagate {

/// Whether the route to this address leaves by a device that has no carrier. False if the kernel cannot say.
bool lacks_carrier_towards(const Ip& destination, const Outbound& outbound);

}  // namespace mesagate
