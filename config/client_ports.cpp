#include "config/client_ports.hpp"

namespace mesagate::config {

ClientPorts::ClientPorts(const Config& config) : has_link_(config.has_link()) {
  for (const Network& network : config.networks) {
    if (has_host_without_port(network)) by_network_.try_emplace(network.name);
  }
  if (by_network_.empty()) return;
  std::unordered_map<std::string_view, PortRange> by_interface;
  for (const Interface& interface : config.interfaces) by_interface.emplace(interface.name, interface.listen.ports);
  for (const Route& route : config.routes) {
    const auto from = by_interface.find(route.from);
    if (from == by_interface.end()) continue;
    for (const std::string& to : route.to) {
      if (const auto network = by_network_.find(to); network != by_network_.end())
        network->second.push_back(from->second);
    }
  }
}

std::span<const PortRange> ClientPorts::leading_to(const Network& network) const {
  const auto found = by_network_.find(network.name);
  return found == by_network_.end() ? std::span<const PortRange>() : found->second;
}

bool has_host_without_port(const Network& network) {
  return std::ranges::any_of(network.hosts, [](const Host& host) { return host.takes_client_port(); });
}

}  // namespace mesagate::config
