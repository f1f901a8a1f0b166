// What a session remembers about its offloading. The lane's Offloader alone reads and changes it.
#pragma once

#include "drivers/offload/state.hpp"
#include "monitor/clock.hpp"

namespace mesagate::offload {

struct Mark {
  State state = State::too_short;  // `offloaded` as soon as it has rules; Offloader::state_of() says more
  std::uint8_t datagrams = 0;      // that have gone through the sockets, counted until there are enough
  std::uint8_t refusals = 0;       // in a row
  std::uint32_t setup = 0;         // the number of the setup under which it was last refused
  Clock::time_point retry_at{};
};

}  // namespace mesagate::offload
