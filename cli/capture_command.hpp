// `mesagate capture`.
#pragma once

#include <CLI/CLI.hpp>

namespace mesagate::client {

void add_capture_command(CLI::App& app);

}  // namespace mesagate::client
