// The effective configuration as JSON, with every default filled in. The text is itself a valid config file.
#pragma once

#include "config/config.hpp"

namespace mesagate::config {

std::string print(const Config& config, bool indented = true);

}  // namespace mesagate::config
