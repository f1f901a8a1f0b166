// The rules for a link of protocol version 1, which has one path and does not measure it.
#pragma once

#include "drivers/link/path/path.hpp"

namespace mesagate::link::v1 {

/// The hellos are Babel's, so a ping keeps the path alive if the neighbour's interval is much longer than ours. Returns
/// when to call again.
inline Clock::time_point keep_alive(Path& path, Duration hello, Clock::time_point now) {
  if (now < path.next_due()) return path.next_due();
  if (now - path.monitor().last_arrival() > hello * 3 / 2) path.send(ControlKind::ping);
  return now + std::clamp<Duration>(hello, std::chrono::milliseconds(100), std::chrono::seconds(1));
}

/// Whether the answer to a dial may pull the path to its own address. While the path works, that must not happen unless
/// it frees a standby uplink.
inline bool may_move(const Path& path, const std::optional<Listing>& dialled, Clock::time_point now) {
  return !path.is_alive(now) || (path.listing() && path.listing()->standby && dialled && !dialled->standby);
}

}  // namespace mesagate::link::v1
