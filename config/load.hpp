// The ways to a Config. Each checks everything, opens no socket, and throws Error with all the problems it finds.
#pragma once

#include "config/problems.hpp"

namespace mesagate::config {

Config load_file(const std::string& path);

/// `file` names the text in messages.
Config load_text(std::string bytes, const std::string& file);

/// The config of `mesagate forward LISTEN TO`.
Config one_route(const std::string& listen, const std::string& to);

}  // namespace mesagate::config
