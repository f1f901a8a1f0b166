// The command line of the commands that only read: status, routes, sessions, top, trace and explain.
#pragma once

#include <CLI/CLI.hpp>

namespace mesagate::client {

void add_reading_commands(CLI::App& app);

}  // namespace mesagate::client
