// The commands that keep clients out, or cut them off. Each has taken effect everywhere when it returns.
#pragma once

#include "daemon/control/request.hpp"
#include "daemon/gateway.hpp"

namespace mesagate::control {

Json ban_clients(Gateway& gateway, Request& request);
Json unban_clients(Gateway& gateway, Request& request);
Json close_clients(Gateway& gateway, Request& request);

}  // namespace mesagate::control
