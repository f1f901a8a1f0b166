// The part of Router that gives the explainer a table: the one that forwards, or one that is built from a file.
#include "router/router.hpp"

namespace mesagate {
namespace {

/// Waits as long as the daemon does at its start.
void resolve_once(DnsCache& dns) {
  const Clock::time_point deadline = after(std::chrono::seconds(2));
  NakedCondition answered;
  Resolver resolver(look_up_name, answered);
  for (DnsQuestion& question : dns.take_due(Clock::now())) resolver.ask(std::move(question));
  while (!dns.all_tried() && answered.wait({.deadline = deadline}) == Wake::signalled) {
    for (DnsAnswer& answer : resolver.collect()) dns.accept(std::move(answer), Clock::now());
  }
}

}  // namespace

// The routes and networks of the table change only inside housekeeping's monitor.
Explanation Router::explain(const Question& question, std::span<const RunningFlow> running) {
  auto in = control_.enter();
  Explainer::Parts parts{*in->config, in->drivers, in->host_lists, in->drains, table(), &filters(), &session_limiter()};
  if (in->config->has_link()) in->mesh.describe(parts.mesh, own_networks(*in), Clock::now());
  parts.gateway_names = in->mesh.gateway_names();
  return Explainer(std::move(parts), question, running).explain();
}

// No housekeeping process runs, so no host is probed.
Explanation Router::explain(std::shared_ptr<const config::Config> config, const Question& question, Log& log) {
  find_listener(*config, question);  // a wrong question need not wait for name servers
  NakedCondition work;
  ControlState state({}, work, log);
  state.config = std::move(config);
  state.client_ports = config::ClientPorts(*state.config);
  for (std::uint32_t number = 0; const config::Interface& interface : state.config->interfaces)
    state.drivers[interface.name] = {DriverId{++number}};
  state.dns.add(*state.config);
  resolve_once(state.dns);

  RouteMatcher routes(*state.config, state.drivers, state.traffic);
  Networks networks;
  for (const config::Network& network : state.config->networks) {
    if (network.via.empty()) networks.emplace(network_id(network.name), build_network(state, network));
  }
  TableGeneration generation;
  Monitor<ForwardingTable> table("router", generation);
  table.enter()->swap(routes, networks);
  return Explainer({*state.config, state.drivers, state.host_lists, state.drains, table}, question, {}).explain();
}

}  // namespace mesagate
