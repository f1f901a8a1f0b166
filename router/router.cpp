#include "router/router.hpp"

#include <set>

namespace mesagate {
namespace {

Network build_network(const config::Network& network, const Names& names) {
  std::vector<Network::Host> hosts;
  for (const config::Host& host : network.hosts) {
    const auto ip = names.ip_of(host.address);
    hosts.push_back({ip ? std::optional(Address{*ip, host.address.ports.first}) : std::nullopt});
  }
  return Network(std::move(hosts));
}

}  // namespace

Router::Router(Log& log, LookUp look_up)
    : chores_("housekeeping", log),
      resolver_(std::move(look_up), work_),
      housekeeping_(fork_service({.name = "housekeeping"}, [this] { keep_house(); })) {}

void Router::look_ahead(const config::Config& config, Clock::time_point deadline) {
  auto in = chores_.enter();
  in->names.add(config);
  work_.notify();
  while (!in->names.all_tried() && in.wait(in->names_tried, {.deadline = deadline}) == Wake::signalled) {
  }
}

void Router::install(std::shared_ptr<const config::Config> config, const DriverMap& drivers) {
  RouteMap routes(*config, drivers);
  std::vector<Network> networks;
  auto in = chores_.enter();
  in->names.add(*config);
  in->names.keep_only(*config);
  for (const config::Network& network : config->networks) networks.push_back(build_network(network, in->names));
  in->config = std::move(config);
  table_.enter()->swap(routes, networks);
  work_.notify();
}

void Router::keep_house() {
  auto in = chores_.enter();
  for (;;) {
    refresh_names(*in, Clock::now());
    in.broadcast(in->names_tried);
    in.wait(work_, {.deadline = in->names.next_due()});
  }
}

void Router::refresh_names(Chores& chores, Clock::time_point now) {
  std::set<std::string> moved;
  for (const Answer& answer : resolver_.collect()) {
    if (chores.names.accept(answer, now)) moved.insert(answer.name);
  }
  for (std::string& name : chores.names.take_due(now)) resolver_.ask(std::move(name));
  if (moved.empty()) return;

  const auto has_moved = [&](const config::Host& host) { return moved.contains(host.address.name); };
  for (std::size_t index = 0; index < chores.config->networks.size(); ++index) {
    const config::Network& network = chores.config->networks[index];
    if (std::none_of(network.hosts.begin(), network.hosts.end(), has_moved)) continue;
    Network fresh = build_network(network, chores.names);
    table_.enter()->swap_hosts(index, fresh);
  }
}

}  // namespace mesagate
