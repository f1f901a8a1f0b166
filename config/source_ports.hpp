// Checks what a number in `source_port` needs of the rest of the config. All flows of the network share that port, so
// no reply could find its client.
#pragma once

#include "config/config.hpp"
#include "config/yaml/problems.hpp"

namespace mesagate::config {

void check_source_ports(const Config& config, Problems& problems);

}  // namespace mesagate::config
