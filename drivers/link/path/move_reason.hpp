// Says in words why the traffic to a neighbour has moved to another path, and logs that.
#pragma once

#include "drivers/link/link.hpp"
#include "log/log.hpp"

namespace mesagate::link {

/// For example "from ADDRESS through eth0 to ADDRESS through wwan0: the old path has stopped answering".
std::string describe_move(const PathInfo& from, const NeighbourInfo& neighbour);

/// Logs a move away from `former`, which was the path in use, and whether the link has begun or ceased to be lossy.
void log_path_change(const PathInfo& former, const NeighbourInfo& neighbour, std::string_view interface, Log& log);

}  // namespace mesagate::link
