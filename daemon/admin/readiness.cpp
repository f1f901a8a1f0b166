#include "daemon/admin/readiness.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "log/text.hpp"

namespace mesagate {
namespace {

HttpResponse readiness_of_network(const RouterStatus& status, const std::string& name) {
  const auto network =
      std::ranges::find_if(status.networks, [&](const NetworkStatus& one) { return one.name == name; });
  if (network == status.networks.end())
    return {.status = 404, .body = fmt::format("there is no network '{}'\n", printable(name))};
  if (!network->paths.empty()) return {.body = "ready\n"};
  return {.status = 503, .body = fmt::format("{}: {}\n", network->name, network->problem)};
}

// One network is enough, because a gateway that is taken out of service for one loses the traffic of all the others.
HttpResponse readiness_of_any_route(const RouterStatus& status) {
  std::set<std::string_view> targets;
  for (const RouteStatus& route : status.routes) targets.insert(route.to.begin(), route.to.end());
  std::string problems;
  for (const NetworkStatus& network : status.networks) {
    if (!targets.contains(network.name)) continue;
    if (!network.paths.empty()) return {.body = "ready\n"};
    problems += fmt::format("{}: {}\n", network.name, network.problem);
  }
  return problems.empty() ? HttpResponse{.body = "ready\n"} : HttpResponse{.status = 503, .body = problems};
}

}  // namespace

HttpResponse readiness_page(Reporter& gateway, const HttpRequest& request) {
  request.allow_parameters({"network"});
  if (!gateway.is_forwarding()) return {.status = 503, .body = "stopping\n"};
  const RouterStatus status = gateway.router_status();
  const auto name = request.parameter("network");
  return name ? readiness_of_network(status, *name) : readiness_of_any_route(status);
}

}  // namespace mesagate
