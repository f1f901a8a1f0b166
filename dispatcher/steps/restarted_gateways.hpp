// A gateway has a new id after a restart, so its flows look new to their exit. This step gives them their old sessions
// back, so that the hosts see the same ports.
#pragma once

#include "dispatcher/admission.hpp"
#include "dispatcher/lane_parts.hpp"

namespace mesagate {

class RestartedGateways final : public AdmissionStep {
 public:
  explicit RestartedGateways(const LaneParts& lane) : sessions_(lane.sessions), counters_(lane.counters) {}

  Verdict judge(const Flow& flow, Run& requests, ForwardingTable& table, Clock::time_point now) override;

 private:
  SessionManager& sessions_;
  PacketCounters& counters_;
};

}  // namespace mesagate
