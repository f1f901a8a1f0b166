// The `capture` command. Its answer is followed by the records of packet/capture/record.hpp.
#pragma once

#include "daemon/control/request.hpp"
#include "daemon/gateway.hpp"

namespace mesagate::control {

Json begin_capture(Gateway& gateway, Request& request);

}  // namespace mesagate::control
