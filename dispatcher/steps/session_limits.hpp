// Keeps a new flow that `max_sessions` would refuse from costing any later step its work or its memory, or a host its
// turn. The flow gets its claim only once it has been planned, since its route may depend on its server name.
#pragma once

#include "dispatcher/admission.hpp"
#include "dispatcher/lane_parts.hpp"

namespace mesagate {

class SessionLimits final : public AdmissionStep {
 public:
  explicit SessionLimits(const LaneParts& lane) : lane_(lane) {}

  Verdict judge(const Flow& flow, Run& requests, ForwardingTable& table, Clock::time_point now) override;

 private:
  const LaneParts& lane_;
};

}  // namespace mesagate
