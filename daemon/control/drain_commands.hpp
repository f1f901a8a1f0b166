// The commands that take hosts out of service and put them back. `drain --wait` asks for the state until it is empty.
#pragma once

#include "daemon/control/request.hpp"
#include "daemon/gateway.hpp"

namespace mesagate::control {

Json drain_hosts(Gateway& gateway, Request& request);
Json undrain_hosts(Gateway& gateway, Request& request);
Json tell_drain_state(Gateway& gateway, Request& request);

}  // namespace mesagate::control
