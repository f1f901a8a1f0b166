// The life of a running gateway: start, signals, reloads, and the end.
#pragma once

#include "config/config.hpp"

namespace mesagate {

/// Runs until SIGTERM or SIGINT. With `reloadable`, SIGHUP reads the config's file again. Throws if it cannot start.
void run_daemon(config::Config config, bool reloadable);

/// Holds back the signals that the daemon handles, so that one which comes during start-up waits rather than kills.
/// Call before any thread starts.
void hold_signals();

}  // namespace mesagate
