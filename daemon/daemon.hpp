// The life of a running gateway: start, reloads, upgrades, and the end.
#pragma once

#include <functional>

#include "config/config.hpp"

namespace mesagate {

struct Invocation {
  std::vector<std::string> arguments;
  std::string file;  // for reloads; empty if there is none
  std::function<config::Config()> load;
  /// The path of the control socket for a config that names none. It may be empty.
  std::string default_control;
};

/// Runs until SIGTERM or SIGINT. Throws if it cannot start. Call it before any thread starts.
void run_daemon(const Invocation& invocation);

}  // namespace mesagate
