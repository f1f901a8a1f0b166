// What the examples need to check themselves.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <mesagate/monitor/monitor.hpp>
#include <vector>

/// Unlike assert(), this also works in optimised builds.
inline void expect(bool holds, const char* claim) {
  if (holds) return;
  static_cast<void>(std::fprintf(stderr, "it is not true that %s\n", claim));
  std::abort();
}

/// Lets other threads run until they have got as far as the example needs them.
template <class Probe>
void yield_until(Probe probe) {
  while (!probe()) std::this_thread::yield();
}

/// Runs `body(0)` to `body(count - 1)` side by side.
template <class Body>
void in_parallel(int count, Body body) {
  std::vector<mesagate::Process<>> processes;
  processes.reserve(static_cast<std::size_t>(count));
  for (int index = 0; index < count; ++index) processes.push_back(mesagate::fork([=] { body(index); }));
  for (auto& process : processes) process.join();
}
