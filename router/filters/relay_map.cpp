#include "router/filters/relay_map.hpp"

#include <unordered_set>

namespace mesagate {
namespace {

/// Disjoint sets (union-find) of interfaces and networks, each named by a hash.
class Sets {
 public:
  void join(std::uint64_t one, std::uint64_t other) {
    parents_.try_emplace(one, one);
    parents_.try_emplace(other, other);
    parents_[find(one)] = find(other);
  }

  /// 0 for what has never been joined.
  std::uint64_t find(std::uint64_t member) {
    if (!parents_.contains(member)) return 0;
    while (parents_[member] != member) member = parents_[member] = parents_[parents_[member]];
    return member;
  }

 private:
  std::unordered_map<std::uint64_t, std::uint64_t> parents_;
};

// An interface and a network may have the same name.
std::uint64_t network_member(const std::string& name) { return static_cast<std::uint64_t>(network_id(name)); }
std::uint64_t interface_member(const std::string& name) { return ~network_member(name); }

using Names = std::unordered_set<std::string_view>;

Sets find_relays(const config::Config& config) {
  Sets relays;
  Names group_interfaces;
  Names group_networks;
  for (const config::Interface& interface : config.interfaces) {
    if (interface.hears_group()) group_interfaces.insert(interface.name);
  }
  for (const config::Network& network : config.networks) {
    if (network.interface.empty()) continue;
    group_networks.insert(network.name);
    relays.join(network_member(network.name), interface_member(network.interface));
  }
  for (const config::Route& route : config.routes) {
    for (const std::string& to : route.to) {
      if (group_interfaces.contains(route.from) || group_networks.contains(to))
        relays.join(interface_member(route.from), network_member(to));
    }
  }
  return relays;
}

}  // namespace

RelayMap::RelayMap(const config::Config& config, const InterfaceHandles& handles) {
  Sets relays = find_relays(config);
  Names targets;
  Names transparent;
  std::unordered_set<std::uint64_t> transparent_relays;
  for (const config::Network& network : config.networks) {
    if (!network.interface.empty()) {
      targets.insert(network.interface);
      Place& place = networks_[network_id(network.name)];
      place.relay = relays.find(network_member(network.name));
      place.is_transparent = network.client_address == config::ClientAddress::transparent;
      if (place.is_transparent) transparent_relays.insert(place.relay);
    } else if (network.client_address == config::ClientAddress::transparent) {
      transparent.insert(network.name);
      networks_[network_id(network.name)].may_hear_itself = true;
    }
  }
  for (const config::Interface& interface : config.interfaces) {
    const std::uint64_t relay = relays.find(interface_member(interface.name));
    if (relay == 0 || !handles.contains(interface.name)) continue;
    interfaces_[handles.at(interface.name).driver] = {.relay = relay,
                                                      .first_port = interface.listen.ports.first,
                                                      .is_target = targets.contains(interface.name),
                                                      .is_transparent = transparent_relays.contains(relay)};
  }
  const auto is_transparent = [&](const std::string& name) { return transparent.contains(name); };
  for (const config::Route& route : config.routes) {
    if (std::any_of(route.to.begin(), route.to.end(), is_transparent) && handles.contains(route.from))
      interfaces_[handles.at(route.from).driver].may_hear_itself = true;
  }
}

RelayMap::Place RelayMap::place_of(const Flow& flow) const {
  if (!flow.is_remote()) {
    const auto found = interfaces_.find(flow.driver);
    return found != interfaces_.end() ? found->second : Place{};
  }
  const auto found = networks_.find(flow.network);
  Place place = found != networks_.end() ? found->second : Place{};
  if (place.relay != 0) place.first_port = static_cast<std::uint16_t>(flow.local.port - flow.port_offset);
  return place;
}

}  // namespace mesagate
