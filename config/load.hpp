// Loads a Config. Each function checks everything, opens no socket, and throws Error with all the problems it finds.
#pragma once

#include "config/files.hpp"
#include "config/key_files.hpp"
#include "config/yaml/problems.hpp"
#include "config/yaml/variables.hpp"

namespace mesagate::config {

/// The path that stands for standard input.
inline constexpr std::string_view kStandardInput = "-";

Config load_file(const std::string& path);

/// `file` names the text in messages.
Config load_text(std::string bytes, const std::string& file, const KeySource& keys,
                 const Environment& environment = process_environment, const Files& files = {});

/// Loads what print_exactly() wrote. With its defaults filled in, that may be larger than a file may be. The
/// lists of `source_file` are left empty.
Config load_printed(const std::string& text, const std::string& file, const KeySource& keys);

/// The same for an outline, which has no routes.
Config load_outline(const std::string& text, const std::string& file, const KeySource& keys);

/// The config of `mesagate forward LISTEN TO`.
Config one_route(const std::string& listen, const std::string& to);

}  // namespace mesagate::config
