// Prints the effective configuration as JSON, with every default filled in. The text is itself a valid config file.
#pragma once

#include "config/config.hpp"

namespace mesagate::config {

/// For people and their scripts. Bytes that are not UTF-8 are replaced, because JSON cannot hold them.
std::string print(const Config& config);

/// On one line, and with every byte kept, as in a file name in Latin-1. An upgrade passes the running config this way.
std::string print_exactly(Config config);

/// The settings and the interfaces alone. What print_exactly() makes of it is read by load_outline().
Config outline_of(Config config);

}  // namespace mesagate::config
