// Says in words why the traffic to a neighbour has moved to another path.
#pragma once

#include "drivers/link/link.hpp"

namespace mesagate::link {

/// For example "from ADDRESS through eth0 to ADDRESS through wwan0: the old path has stopped answering".
std::string describe_move(const PathInfo& from, const NeighbourInfo& neighbour);

}  // namespace mesagate::link
