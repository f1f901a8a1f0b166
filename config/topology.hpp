// Checks that need the whole file: listeners that collide, and routes that lead back to themselves.
#pragma once

#include "config/config.hpp"
#include "config/yaml/problems.hpp"

namespace mesagate::config {

void check_topology(const Config& config, Problems& problems);

}  // namespace mesagate::config
