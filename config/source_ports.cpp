#include "config/source_ports.hpp"

#include <algorithm>
#include <map>

namespace mesagate::config {
namespace {

bool may_send_from(const Network& network, const Ip& listened_on) {
  return network.bind.empty() ||
         std::ranges::any_of(network.bind, [&](const Ip& ip) { return listened_on.covers(ip); });
}

void check_numbered_network(const Network& network, const Config& config, Problems& problems) {
  const std::uint16_t port = network.source_port.number;
  if (network.exported && config.has_link()) {
    problems.add(network.position,
                 "'{}' sends all flows from port {}, but routes of other gateways may expect replies; add "
                 "'export: false'",
                 network.name, port);
  }
  const auto listener = std::ranges::find_if(config.interfaces, [&](const Interface& one) {
    return one.listen.ports.contains(port) && may_send_from(network, one.listen.ip);
  });
  if (listener == config.interfaces.end()) return;
  problems.add(network.position,
               "the 'source_port' of '{}' is taken by the listener {}; choose another port, or listen on one address "
               "and give the network another in 'bind'",
               network.name, listener->listen.to_string());
}

void check_route_to_numbered(const Route& route, const Network& network, Problems& problems) {
  if (route.tcp) {
    problems.add(route.position, "'{}' sends from port {}, which TCP connections cannot share; remove 'tcp'",
                 network.name, network.source_port.number);
  } else if (route.replies != 0) {
    problems.add(route.position,
                 "'{}' sends all flows from port {}, so its replies could not be told apart; add 'replies: 0', or "
                 "write 'source_port: client'",
                 network.name, network.source_port.number);
  }
}

}  // namespace

void check_source_ports(const Config& config, Problems& problems) {
  std::map<std::string_view, const Network*> numbered;
  std::map<std::uint16_t, std::string_view> rotations;
  for (const Network& network : config.networks) {
    if (network.source_port.number == 0) continue;
    numbered.emplace(network.name, &network);
    check_numbered_network(network, config, problems);
    if (network.balance != Balance::per_datagram) continue;
    // Their sockets are not connected, so the kernel would give all ICMP errors to one of the two.
    if (const auto [other, is_first] = rotations.emplace(network.source_port.number, network.name); !is_first) {
      problems.add(network.position, "'{}' and '{}' both have 'balance: per-datagram'; give each its own 'source_port'",
                   other->second, network.name);
    }
  }
  for (const Route& route : config.routes) {
    if (route.from_item != 0 || route.protocol == RouteProtocol::dns) continue;
    for (const std::string& to : route.replying()) {
      if (numbered.contains(to)) check_route_to_numbered(route, *numbered.at(to), problems);
    }
  }
}

}  // namespace mesagate::config
