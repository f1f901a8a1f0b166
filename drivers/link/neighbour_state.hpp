// What all paths and keys of one neighbour have in common.
#pragma once

#include "drivers/link/bandwidth_limit.hpp"
#include "drivers/link/compression.hpp"
#include "drivers/link/protect/receiver.hpp"
#include "drivers/link/retransmit/receiver.hpp"
#include "drivers/link/session_keys.hpp"
#include "packet/traffic_counters.hpp"

namespace mesagate::link {

struct NeighbourState {
  /// Datagrams that outrun the confirmation of the first keys carry this id, which no neighbour has.
  static constexpr NeighbourId kUnconfirmed{UINT64_MAX};

  std::atomic<NeighbourId> id{kUnconfirmed};
  TrafficCounters traffic;
  QueueGauge queue;
  /// The fragments of a protected record may come by different paths, so they are put together under this one name.
  KeyId reassembly_key{};
  /// Only the interrupt process uses these, or an upgrade while that is stopped.
  EnvelopeDecompressor decompressor;
  protect::Receiver protect;
  retransmit::Receiver retransmit;
};

}  // namespace mesagate::link
