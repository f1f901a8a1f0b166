// The first step on the way in. It keeps clients that are banned, or over a limit, from costing any later
// step its work or its memory. A flow's own route is applied to every datagram again once the flow has been planned.
#pragma once

#include "dispatcher/admission.hpp"
#include "dispatcher/lane_parts.hpp"

namespace mesagate {

class BansAndLimits final : public AdmissionStep {
 public:
  explicit BansAndLimits(const LaneParts& lane) : filters_(lane.router.filters()), counters_(lane.counters) {}

  Verdict judge(const Flow& flow, Run& requests, ForwardingTable& table, Clock::time_point now) override;

 private:
  Verdict drop(const Flow& flow, const Run& requests, DropReason reason) {
    counters_.drop(reason, requests.datagrams, flow.client);
    return Verdict::drop;
  }

  DatagramFilters& filters_;
  PacketCounters& counters_;
};

}  // namespace mesagate
