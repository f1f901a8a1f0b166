// `mesagate reload` and `mesagate upgrade`.
#pragma once

#include <CLI/CLI.hpp>

namespace mesagate::client {

void add_reload_commands(CLI::App& app);

}  // namespace mesagate::client
