// Options whose values have a parser of their own.
#pragma once

#include <CLI/CLI.hpp>

#include "base/parse.hpp"

namespace mesagate::client {

/// Gives the value to `read` before the command runs. A ParseError becomes bad usage that names the option.
inline CLI::Option* add_parsed_option(CLI::App& command, const std::string& name, const std::string& type,
                                      const std::string& help, std::function<void(const std::string&)> read) {
  const auto read_naming_it = [name, read = std::move(read)](const std::string& text) {
    try {
      read(text);
    } catch (const ParseError& error) {
      throw CLI::ValidationError(name, error.what());
    }
  };
  return command.add_option_function<std::string>(name, read_naming_it, help)->type_name(type);
}

}  // namespace mesagate::client
