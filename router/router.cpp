#include "router/router.hpp"

namespace mesagate {

Router::ControlState::ControlState(const RouterSnapshot& inherited, NakedCondition& work, Log& log)
    : dns(log, inherited.dns), health(work, log, inherited.hosts), mesh(inherited.mesh, log), drains(inherited.drains) {
  for (const RouteTrafficSnapshot& route : inherited.routes) {
    traffic[route.name] = std::make_shared<TrafficCounters>();
    traffic[route.name]->add(route.traffic);
  }
}

Router::Router(Log& log, Options options)
    : RouterView(options.inherited.mesh.gateway),
      control_("housekeeping", options.inherited, work_, log),
      resolver_(std::move(options.look_up), work_),
      housekeeping_(fork_service({"housekeeping", options.priority}, [this] { run_housekeeping(); })) {
  auto in = control_.enter();
  auto forwarding = table().enter();
  for (const Ban& ban : options.inherited.bans) forwarding->bans().add(ban);
  follow_bans(*in, forwarding->bans());
}

void Router::resolve_new_names(const config::Config& config, Clock::time_point deadline) {
  auto in = control_.enter();
  in->dns.add(config);
  work_.notify();
  while (!in->dns.all_tried() && in.wait(in->round_done, {.deadline = deadline}) == Wake::signalled) {
  }
}

PreparedRoutes Router::prepare(std::shared_ptr<const config::Config> config, InterfaceHandles drivers) {
  PreparedRoutes prepared{std::move(config), std::move(drivers), control_.enter()->traffic};
  prepared.routes = RouteMatcher(*prepared.config, prepared.drivers, prepared.traffic);
  prepared.relays = RelayMap(*prepared.config, prepared.drivers);
  return prepared;
}

void Router::install_links(std::shared_ptr<const config::Config> outline, Links links,
                           const std::map<std::string, bool>& exports) {
  auto in = control_.enter();
  in->dns.add(*outline);
  in->mesh.configure(std::move(outline), std::move(links));
  in->mesh.dial(in->dns);
  in->mesh.offer(exports);
  exchange_routes(*in);
  work_.notify();
}

// The old routes and networks end up in the local variables, which are destroyed after both monitors have been left.
void Router::install(PreparedRoutes prepared, Links links) {
  auto [config, drivers, traffic, routes, relays] = std::move(prepared);
  filters().echo_filter.configure(std::move(relays));
  config::ClientPorts client_ports(*config);
  Networks networks;
  auto in = control_.enter();
  in->config = config;
  in->client_ports = std::move(client_ports);
  in->drivers = std::move(drivers);
  in->traffic.swap(traffic);
  in->dns.add(*config);
  in->dns.keep_only(*config);
  in->health.keep_only(*config);
  in->drains.keep_only(*config);
  in->host_lists.clear();
  for (const config::Network& network : config->networks) {
    if (network.via.empty()) networks.emplace(network_id(network.name), build_network(*in, network));
  }
  in->mesh.configure(std::move(config), std::move(links));
  in->mesh.dial(in->dns);
  in->dns.hurry(in->health.failing_names().names);
  advertise(*in);
  exchange_routes(*in);
  table().enter()->swap(routes, networks);
  work_.notify();
}

void Router::follow_addresses(std::shared_ptr<const LocalAddresses> addresses) {
  auto in = control_.enter();
  in->health.follow_addresses(addresses);
  table().enter()->swap(addresses);
  // Addresses in `bind` and devices come and go, and with them the routes that `expand` goes by.
  relist_hosts(*in, [](const config::Network& /*network*/) { return true; });
  work_.notify();
}

void Router::rebuild_networks(ControlState& state, const std::set<std::string>& names) {
  if (names.empty()) return;
  for (const config::Network& network : state.config->networks) {
    if (!names.contains(network.name)) continue;
    Network fresh = build_network(state, network);
    table().enter()->swap(fresh);
  }
  state.dns.hurry(state.health.failing_names().names);
  advertise(state);
}

HostList Router::list_hosts(const ControlState& state, const config::Network& network) {
  const auto has_failed = [&](const std::string& host, const Ip& ip) {
    return state.health.has_failed_at(network.name, host, ip);
  };
  HostList list = HostList::of(network, state.client_ports, state.dns, has_failed);
  state.drains.apply_to(network.name, list);
  return list;
}

Network Router::build_network(ControlState& state, const config::Network& network) {
  if (network.interface.empty()) {
    HostList& list = state.host_lists[network.name];
    list = list_hosts(state, network);
    return {network, state.health.set_hosts(network, list), std::nullopt, list.sources, &state.rotations};
  }
  const auto& all = state.config->interfaces;
  const auto interface =
      std::find_if(all.begin(), all.end(), [&](const auto& one) { return one.name == network.interface; });
  const InterfaceHandle handle = state.drivers.at(network.interface);
  return {network,
          {},
          Network::Group{handle.driver,
                         handle.device,
                         {.ip = interface->group->ip, .ports = interface->listen.ports},
                         interface->ttl}};
}

// A network without a live host is still advertised, but as a last resort.
std::map<std::string, bool> Router::exports_of(ControlState& state) {
  std::map<std::string, bool> exports;
  if (!state.config->has_link()) return exports;
  for (const config::Network& network : state.config->networks) {
    if (network.exported) exports[network.name] = network.hosts.empty() || state.health.has_live_host(network);
  }
  return exports;
}

// Each round does whatever is due, and then sleeps until the next deadline or until it is notified: by a lane that has
// seen a host fail, by a link, by a resolver, or by a reload.
void Router::run_housekeeping() {
  auto in = control_.enter();
  for (;;) {
    expire_bans(*in, Clock::now());
    refresh_names(*in, Clock::now());
    const bool health_changed = in->health.advance(Clock::now());
    rebuild_networks(*in, in->health.take_changed_networks());
    if (health_changed) follow_health(*in);
    exchange_routes(*in);
    in.broadcast(in->round_done);
    in.wait(work_,
            {.deadline = std::min({in->dns.next_due(), in->health.next_due(), in->mesh.next_due(), in->next_ban_end})});
  }
}

// A host that has gone down is let go if the DNS no longer lists it, and its name is asked for again.
void Router::follow_health(ControlState& state) {
  table().enter()->note_health_change();
  advertise(state);
  const FailingNames failing = state.health.failing_names();
  state.dns.hurry(failing.names);
  if (failing.networks.empty()) return;
  relist_hosts(state, [&](const config::Network& network) { return failing.networks.contains(network.name); });
}

void Router::exchange_routes(ControlState& state) {
  if (auto fib = state.mesh.advance(Clock::now())) table().enter()->swap(*fib);
}

void Router::refresh_names(ControlState& state, Clock::time_point now) {
  std::set<DnsQuestion> changed;
  for (const DnsAnswer& answer : resolver_.collect()) {
    // With `expand`, even the same answer can give other hosts, if this machine's routes have changed.
    if (state.dns.accept(answer, now) || !answer.question.is_plain()) changed.insert(answer.question);
  }
  for (DnsQuestion& question : state.dns.take_due(now)) resolver_.ask(std::move(question));
  if (changed.empty()) return;

  if (std::ranges::any_of(changed, &DnsQuestion::is_plain)) state.mesh.dial(state.dns);
  const auto has_news = [&](const config::Host& host) { return changed.contains(DnsQuestion::of(host)); };
  relist_hosts(state, [&](const config::Network& network) {
    return std::any_of(network.hosts.begin(), network.hosts.end(), has_news);
  });
}

// Building a network again makes the lanes plan its flows again, so it is done only for a real change.
void Router::relist_hosts(ControlState& state, const std::function<bool(const config::Network&)>& may_have_changed) {
  std::set<std::string> changed = state.health.take_changed_networks();
  for (const config::Network& network : state.config->networks) {
    if (network.hosts.empty() || !may_have_changed(network)) continue;
    if (list_hosts(state, network) != state.host_lists.at(network.name)) changed.insert(network.name);
  }
  rebuild_networks(state, changed);
}

std::map<std::string, NetworkStatus> Router::own_networks(const ControlState& state) {
  std::map<std::string, NetworkStatus> networks;
  for (const config::Route& route : state.config->routes) {
    for (const std::string& to : route.to) networks[to] = {to, {}, NetworkStatus::kNotExported};
  }
  for (const config::Network& network : state.config->networks) {
    NetworkStatus& status = networks[network.name] = {network.name};
    if (!network.via.empty()) {
      status.problem =
          fmt::format("its static route goes through {}, which is not a neighbour with a working link", network.via);
    } else if (network.hosts.empty() || state.health.has_host_up(network)) {
      status.paths.push_back({state.config->name, "local", network.interface});
    } else if (state.host_lists.at(network.name).is_all_draining()) {
      status.problem = "all its hosts are draining";
    } else {
      status.problem = "all its hosts are down or have no address; flows keep trying them";
    }
  }
  return networks;
}

RouterStatus Router::status() {
  auto in = control_.enter();
  RouterStatus status{.hosts = in->health.status(in->rotations.count_sessions())};
  in->mesh.describe(status, own_networks(*in), Clock::now());
  for (const config::Route& route : in->config->routes) {
    const RouteName name = name_of(route);
    status.routes.push_back(
        {name.from, name.source, route.source_count(), route.to, in->traffic.at(name)->read(), name.server_name});
    if (route.limits.max_sessions) status.routes.back().sessions = session_limiter().claims_on(number_of(name));
  }
  status.drains = in->drains.list();
  auto forwarding = table().enter();
  status.bans = forwarding->bans().list(RouterStatus::kMostBans);
  status.ban_count = forwarding->bans().size();
  return status;
}

void Router::resume_links() { control_.enter()->mesh.resume(); }

RouterSnapshot Router::snapshot_and_suspend_links() {
  auto in = control_.enter();
  RouterSnapshot snapshot{in->mesh.suspend(), in->dns.snapshot(), in->health.snapshot()};
  for (const auto& [name, traffic] : in->traffic) {
    if (traffic->read() != TrafficStats{}) snapshot.routes.push_back({name, traffic->read()});
  }
  snapshot.exports = exports_of(*in);
  snapshot.bans = table().enter()->bans().list(Bans::kMost);
  snapshot.drains = in->drains.list();
  return snapshot;
}

TraceResult Router::trace(const std::string& network) {
  constexpr int kProbes = 3;
  const auto networks = status().networks;
  const auto known =
      std::find_if(networks.begin(), networks.end(), [&](const auto& one) { return one.name == network; });
  const bool reachable = known != networks.end() && !known->paths.empty();
  auto in = control_.enter();
  if (reachable && known->paths.front().metric == 0) return {.exit = in->config->name, .arrived = true};

  const Traceroute& traceroute = in->mesh.traceroute();
  for (int probe = 0; probe < kProbes && (probe == 0 || !traceroute.is_complete()); ++probe) {
    if (!in->mesh.trace(network, probe == 0, Clock::now())) {
      return {.problem = known != networks.end() ? known->problem : NetworkStatus::kNotExported};
    }
    const auto deadline = after(std::chrono::seconds(1) / static_cast<double>(kProbes));
    while (!traceroute.is_complete() && in.wait(in->round_done, {.deadline = deadline}) == Wake::signalled) {
    }
  }
  TraceResult result = traceroute.result();
  if (!reachable && known != networks.end()) result.problem = known->problem;
  if (!result.arrived) result.problem = fmt::format("{} did not answer", result.exit);
  return result;
}

}  // namespace mesagate
