// The commands of the control socket that act on the gateway. `reload` and `upgrade` are the daemon's own.
#pragma once

#include "daemon/control/request.hpp"
#include "daemon/gateway.hpp"

namespace mesagate::control {

/// Runs on the main thread, and returns the fields of the answer. Throws with the reason if the command fails.
Json run_command(Gateway& gateway, Request& request);

}  // namespace mesagate::control
