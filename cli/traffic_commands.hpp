// The commands that change a running daemon's traffic, and not its config: ban, unban, drain, undrain and close.
#pragma once

#include <CLI/CLI.hpp>

namespace mesagate::client {

void add_traffic_commands(CLI::App& app);

}  // namespace mesagate::client
