#include "dispatcher/steps/restarted_gateways.hpp"

namespace mesagate {

AdmissionStep::Verdict RestartedGateways::judge(const Flow& flow, Run& requests, ForwardingTable& table,
                                                Clock::time_point now) {
  if (!flow.is_remote() || sessions_.find(flow) != nullptr) return Verdict::admit;
  const std::string* name = table.name_of(flow.origin);
  Session* session = sessions_.find_from_before_restart(flow, name);
  if (session == nullptr || !table.policy_towards(flow, flow.network)) return Verdict::admit;

  // Only once the routes show the new id and no longer the old one is it sure that these are not two gateways. If
  // both stay for longer than an old id takes to vanish, they are two, and each has its own session.
  constexpr std::chrono::seconds kLongestOverlap{5};
  const GatewayId former = session->flow().origin;
  if (name != nullptr && table.name_of(former) == nullptr) {
    sessions_.follow_origin(session->flow(), flow.origin);
    return Verdict::admit;
  }
  if (name != nullptr &&
      now > std::max(table.in_reach_since(former), table.in_reach_since(flow.origin)) + kLongestOverlap)
    return Verdict::admit;
  counters_.drop(DropReason::no_path, requests.datagrams, requests.datagrams.front().remote);
  return Verdict::drop;
}

}  // namespace mesagate
