#include "dispatcher/steps/session_limits.hpp"

namespace mesagate {

AdmissionStep::Verdict SessionLimits::judge(const Flow& flow, Run& requests, ForwardingTable& table,
                                            Clock::time_point /*now*/) {
  if (requests.claim || table.routes().depends_on_name(flow)) return Verdict::admit;
  const RouteMatcher::Entry* route = table.routes().match(flow, {}, {});
  if (route == nullptr || lane_.router.session_limiter().has_room(flow.client.ip, route->policy)) return Verdict::admit;
  if (lane_.sessions.find(flow) != nullptr) return Verdict::admit;  // a later step may give it to that session
  lane_.counters.drop(DropReason::max_sessions, requests.datagrams, flow.client);
  return Verdict::drop;
}

}  // namespace mesagate
