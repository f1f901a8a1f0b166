// The far ends of a test: one that sends every datagram back, and one that only counts.
#pragma once

#include "generator/report.hpp"

namespace mesagate::generator {

struct ServerOptions {
  Address listen{};
  Duration duration = std::chrono::hours(1);
  bool once = false;  // a sink stops when a one-way run has ended
  bool dns = false;   // an echo returns DNS queries as answers, and nothing else
};

Report run_echo(const ServerOptions& settings);
Report run_sink(const ServerOptions& settings);

}  // namespace mesagate::generator
