// Puts a gateway's sockets, sessions and counts into a hand-over, and in the next binary takes them out again.
// It is for the main thread.
#pragma once

#include "daemon/gateway.hpp"

namespace mesagate {

/// Stops reading, forwards what has been read, and calls `leave`. If that throws, forwarding goes on. The `state` has
/// the config already, since printing that takes long.
void hand_over_gateway(Gateway& gateway, HandOver state, const std::function<void(HandOver&)>& leave);

/// Lets sessions and links carry on while a large config is loaded. It needs no more than the config's outline.
void carry_on_with_outline(Gateway& gateway, config::Config outline, HandOver& inherited);

/// Takes the place of start_gateway() in the new binary. `config` is the one that was running.
void resume_gateway(Gateway& gateway, config::Config config, HandOver inherited);

}  // namespace mesagate
