#include "dispatcher/steps/bans_and_limits.hpp"

namespace mesagate {

AdmissionStep::Verdict BansAndLimits::judge(const Flow& flow, Run& requests, ForwardingTable& table,
                                            Clock::time_point now) {
  const RouteMatcher& routes = table.routes();
  if (routes.depends_on_name(flow)) {
    // Its route is not known yet, so the client may send what all its routes together would take.
    const std::optional<RateLimit> limit = routes.limit_of_all_names(flow);
    requests.keep_if([&](const Datagram& request) {
      const bool passes = !limit || filters_.rate_limiter.admits(flow, *limit, now);
      if (!passes) counters_.drop(DropReason::rate_limit, request, flow.client);
      return passes;
    });
    return requests.datagrams.empty() ? Verdict::drop : Verdict::admit;
  }
  const RouteMatcher::Entry* route = routes.match(flow, {}, {});
  if (route == nullptr) return routes.has_ban_on(flow) ? drop(flow, requests, DropReason::denied) : Verdict::admit;
  const std::optional<DropReason> reason = filters_.foresee(flow, route->policy, now);
  return reason ? drop(flow, requests, *reason) : Verdict::admit;
}

}  // namespace mesagate
