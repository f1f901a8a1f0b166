// The commands that keep clients out, or cut them off. A change has taken effect everywhere when its command returns.
#pragma once

#include "daemon/control/request.hpp"
#include "daemon/gateway.hpp"

namespace mesagate::control {

Json ban_clients(Gateway& gateway, Request& request);
Json unban_clients(Gateway& gateway, Request& request);
/// Gives one page of them, so that neither the router nor other commands wait long.
Json list_bans(Gateway& gateway, Request& request);
Json close_clients(Gateway& gateway, Request& request);

}  // namespace mesagate::control
