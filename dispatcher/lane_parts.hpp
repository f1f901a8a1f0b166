// What a feature may use of its lane.
#pragma once

#include "dispatcher/session_manager.hpp"

namespace mesagate {

struct LaneParts : LaneContext {
  LaneId id;
  SessionManager& sessions;
  TxQueues& tx_queues;
  PacketCounters& counters;
  EventCounts& events;
};

}  // namespace mesagate
