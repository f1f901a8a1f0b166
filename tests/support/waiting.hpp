// Waiting for something that another thread does and does not announce.
#pragma once

#include <thread>

#include "monitor/wait.hpp"

namespace mesagate::test {

using namespace std::chrono_literals;

/// Only a failing test ever waits this long.
inline constexpr auto kPatience = 30s;

/// Asks until the answer is true. False if it never is.
template <class Probe>
bool eventually(Probe probe) {
  for (const auto give_up = after(kPatience); !probe(); std::this_thread::sleep_for(100us)) {
    if (Clock::now() > give_up) return false;
  }
  return true;
}

}  // namespace mesagate::test
