// Shows the captures what arrives in a lane. The lane can tell whose a host's reply is, which a driver cannot, and it
// writes each datagram only once it knows whether it drops it. What leaves is shown by the drivers.
#pragma once

#include "dispatcher/admission.hpp"
#include "dispatcher/lane_parts.hpp"

namespace mesagate::capture {

/// Call while the tap is on, before anything is done with the batch. Unless it `is_new`, it has been held.
void begin_batch(const LaneParts& lane, std::span<HoldingStep* const> steps, DriverId driver,
                 std::span<const Datagram> datagrams, bool is_new);
/// Call before anything of the batch is sent.
void end_batch(const LaneParts& lane);

/// Drops requests that a step has kept from an earlier batch, as they came.
void drop_held(PacketCounters& counters, DropReason reason, const HeldRun& run);
/// Drops a flow's datagrams that a step has kept. They may have lost their envelopes.
void drop_held(PacketCounters& counters, DropReason reason, const Flow& flow, std::span<const Datagram> datagrams);
/// Drops a request or a reply of which only the payload is at hand. That may be an arrival's, or a copy.
void drop_payload(PacketCounters& counters, Drop drop, const Flow& flow, Direction direction, Bytes payload);

}  // namespace mesagate::capture
