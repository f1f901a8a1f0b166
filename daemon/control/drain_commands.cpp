#include "daemon/control/drain_commands.hpp"

namespace mesagate::control {
namespace {

Json drain_answer(const std::string& network, const DrainReport& report) {
  Json hosts = Json::array();
  for (const auto& [host, drain] : report.hosts) {
    hosts.push_back({{"host", host.host},
                     {"by_command", !drain.empty()},
                     {"weight", host.weight},
                     {"sessions", host.sessions},
                     {"open_queries", host.open_queries},
                     {"drained", host.is_drained()}});
  }
  return {{"network", network}, {"changed", report.changed}, {"hosts", hosts}};
}

// A silent session of `per-datagram` would go on counting towards the host, and a DNS client's connection would keep
// its idle connection to it.
void follow_weights(Gateway& gateway) {
  gateway.lanes.review_sessions();
  gateway.tcp_server.review();
}

}  // namespace

Json drain_hosts(Gateway& gateway, Request& request) {
  const std::string network = request.text("network");
  const std::string host = request.text("host");
  const DrainReport report = gateway.router.drain(network, host);
  if (report.changed) {
    follow_weights(gateway);
    gateway.log.info("draining {} of {} by command", host, network);
  }
  Json answer = drain_answer(network, report);
  if (!report.network_takes_flows) {
    answer["warnings"].push_back(fmt::format(
        "all hosts of {} are draining, so its new flows are dropped unless another gateway exports it", network));
  }
  return answer;
}

Json undrain_hosts(Gateway& gateway, Request& request) {
  const std::string network = request.text("network");
  const std::string host = request.text("host");
  const DrainReport report = gateway.router.undrain(network, host);
  if (report.changed) {
    follow_weights(gateway);
    gateway.log.info("lifted the drain of {} of {} by command", host, network);
  }
  std::vector<std::string> staying;
  for (const auto& [one, drain] : report.hosts) {
    if (one.weight != 0) continue;
    const std::string cause = drain.empty() ? "the config gives it weight 0" : "all hosts of " + drain + " are";
    staying.push_back(fmt::format("{} stays drained, because {}", one.host, cause));
  }
  Json answer = drain_answer(network, report);
  if (report.changed) {
    answer["warnings"] = staying;
  } else if (!staying.empty()) {
    answer.update(failure(staying));
  }
  return answer;
}

Json tell_drain_state(Gateway& gateway, Request& request) {
  const std::string network = request.text("network");
  return drain_answer(network, gateway.router.drain_state(network, request.text("host")));
}

}  // namespace mesagate::control
