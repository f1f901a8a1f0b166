// Sends a load, and counts what comes back.
#pragma once

#include "generator/load.hpp"
#include "generator/report.hpp"

namespace mesagate::generator {

/// Throws std::system_error if the sockets cannot be had, and ParseError if a capture cannot be replayed.
Report send_load(const Load& load);

}  // namespace mesagate::generator
