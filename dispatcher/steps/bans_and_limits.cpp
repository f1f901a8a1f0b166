#include "dispatcher/steps/bans_and_limits.hpp"

namespace mesagate {

AdmissionStep::Verdict BansAndLimits::judge(const Flow& flow, Run& requests, ForwardingTable& table,
                                            Clock::time_point now) {
  const RouteMatcher& routes = table.routes();
  const std::size_t count = requests.datagrams.size();
  if (routes.depends_on_name(flow)) {
    // Its route is not known yet, so the client may send what all its routes together would take.
    const std::optional<RateLimit> limit = routes.limit_of_all_names(flow);
    if (limit)
      requests.keep_if([&](const Datagram& /*request*/) { return filters_.rate_limiter.admits(flow, *limit, now); });
    if (requests.datagrams.size() != count) drop(flow, count - requests.datagrams.size(), DropReason::rate_limit);
    return requests.datagrams.empty() ? Verdict::drop : Verdict::admit;
  }
  const RouteMatcher::Entry* route = routes.match(flow, {}, {});
  if (route == nullptr) return routes.has_ban_on(flow) ? drop(flow, count, DropReason::denied) : Verdict::admit;
  const std::optional<DropReason> reason = filters_.foresee(flow, route->policy, now);
  return reason ? drop(flow, count, *reason) : Verdict::admit;
}

}  // namespace mesagate
