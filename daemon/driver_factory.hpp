// Makes the drivers for each type of interface and for the exit, and gives them their ids.
#pragma once

#include "daemon/gateway.hpp"

namespace mesagate {

/// `inherited` is what the previous binary has left, and is null except in an upgrade.
RunningInterface make_interface(Gateway& gateway, const config::Interface& settings, const HandOver* inherited);

/// Gives nothing if the gateway needs no exit yet.
std::optional<DriverSet> make_exit(Gateway& gateway, const config::Config& config, const HandOver* inherited);

}  // namespace mesagate
