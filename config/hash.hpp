// A short name for the effective config, by which a script can tell whether a file is in force.
#pragma once

#include "config/config.hpp"

namespace mesagate::config {

/// 32 hexadecimal digits. Comments, layout and the contents of key files do not count, but the prefixes in lists do.
std::string hash_of(const Config& config);

}  // namespace mesagate::config
