// The first step on the way in. It keeps clients that are banned, or over their `rate_limit`, from costing any later
// step its work or its memory. A flow's own route is applied to every datagram again once the flow has been planned.
#pragma once

#include "dispatcher/admission.hpp"
#include "dispatcher/lane_parts.hpp"

namespace mesagate {

class BansAndLimits final : public AdmissionStep {
 public:
  explicit BansAndLimits(const LaneParts& lane)
      : limiter_(lane.router.filters().rate_limiter), counters_(lane.counters) {}

  Verdict judge(const Flow& flow, Run& requests, ForwardingTable& table, Clock::time_point now) override;

 private:
  Verdict drop(const Flow& flow, std::size_t count, DropReason reason) {
    counters_.drop(reason, count, flow.client);
    return Verdict::drop;
  }

  RateLimiter& limiter_;
  PacketCounters& counters_;
};

}  // namespace mesagate
