#include "config/topology.hpp"

#include <map>
#include <set>
#include <unordered_map>

#include "config/client_ports.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxListeners = 131072;

/// Finds interfaces by address without looking at all of them.
class AddressIndex {
 public:
  void add(const HostPorts& listen, std::size_t interface) {
    for (unsigned port = listen.ports.first; port <= listen.ports.last; ++port) {
      by_address_.emplace(std::pair(listen.ip, port), interface);
      by_port_.emplace(port, interface);
    }
  }

  /// The interfaces on these ports whose address is the same, or a wildcard; for a wildcard, all on these ports.
  [[nodiscard]] std::vector<std::size_t> candidates(const HostPorts& address) const {
    std::vector<std::size_t> found;
    const auto collect = [&](auto from, auto to) {
      for (; from != to; ++from) {
        if (found.empty() || found.back() != from->second) found.push_back(from->second);
      }
    };
    const auto [first, last] = address.ports;
    if (address.ip.is_any()) {
      collect(by_port_.lower_bound(first), by_port_.upper_bound(last));
      return found;
    }
    for (const Ip& ip : {address.ip, Ip::any_v4(), Ip::any_v6()}) {
      if (ip.covers(address.ip)) collect(by_address_.lower_bound({ip, first}), by_address_.upper_bound({ip, last}));
    }
    return found;
  }

 private:
  std::multimap<std::pair<Ip, unsigned>, std::size_t> by_address_;
  std::multimap<unsigned, std::size_t> by_port_;
};

/// Many devices may share one port, so each device has an index of its own.
class ListenerIndex {
 public:
  void add(const Interface& interface, std::size_t number) {
    if (interface.device.empty()) return anywhere_.add(interface.listen, number);
    on_devices_.add(interface.listen, number);
    by_device_[interface.device].add(interface.listen, number);
  }

  /// As in AddressIndex, among the interfaces that hear this device. With no device, among all.
  [[nodiscard]] std::vector<std::size_t> candidates(const HostPorts& address, const std::string& device) const {
    std::vector<std::size_t> found = anywhere_.candidates(address);
    if (!device.empty() && !by_device_.contains(device)) return found;
    const std::vector<std::size_t> more = (device.empty() ? on_devices_ : by_device_.at(device)).candidates(address);
    found.insert(found.end(), more.begin(), more.end());
    return found;
  }

 private:
  AddressIndex anywhere_;
  AddressIndex on_devices_;
  std::unordered_map<std::string, AddressIndex> by_device_;
};

void count_listeners(const Config& config, Problems& problems) {
  std::size_t count = 0;
  for (const Interface& interface : config.interfaces) {
    count += interface.listen.ports.size();
    if (count > kMaxListeners)
      problems.fail(interface.position, "more than the limit of {} listening ports", kMaxListeners);
  }
}

/// Listeners for multicast share their port, and each hears only the group that it has joined.
bool is_for_multicast(const Interface& interface) {
  return !interface.is_link() && interface.group && interface.group->ip.is_multicast();
}

bool share_datagrams(const Group& one, const Group& other) {
  return one.ip == other.ip && (!one.source || !other.source || one.source == other.source);
}

const Interface* find_overlap(const Config& config, const Interface& interface, const ListenerIndex& among) {
  for (const std::size_t other : among.candidates(interface.listen, interface.device)) {
    if (overlap(interface, config.interfaces[other])) return &config.interfaces[other];
  }
  return nullptr;
}

// Many groups may share one port, so each is compared only with its own listeners and with those of no group.
ListenerIndex index_listeners(const Config& config, Problems& problems) {
  ListenerIndex listeners;
  ListenerIndex exclusive;
  std::map<Ip, ListenerIndex> by_group;
  for (std::size_t index = 0; index < config.interfaces.size(); ++index) {
    const Interface& interface = config.interfaces[index];
    if (interface.listen.ports.first == 0) continue;  // Its address was bad, and has been reported.
    const bool shares = is_for_multicast(interface);
    const Interface* other = find_overlap(config, interface, shares ? exclusive : listeners);
    if (other == nullptr && shares) other = find_overlap(config, interface, by_group[interface.group->ip]);
    if (other != nullptr) {
      problems.add(interface.position, "{} overlaps {} on {}; each address and port can have one listener",
                   interface.listen.to_string(), other->listen.to_string(),
                   problems.line_of(other->position, interface.position));
    }
    listeners.add(interface, index);
    (shares ? by_group[interface.group->ip] : exclusive).add(interface, index);
  }
  return listeners;
}

/// A host without a port is probed at the first port of the first route to it.
void check_probe_ports(const Config& config, const ClientPorts& client_ports, Problems& problems) {
  for (const Network& network : config.networks) {
    if (!network.health.probes_by_udp() || !has_host_without_port(network) || !client_ports.leading_to(network).empty())
      continue;
    problems.add(
        network.position,
        "no route leads to '{}', so there is no port to probe its hosts at; give them ports, or remove the probe",
        network.name);
  }
}

/// Without a probe, `timeout` applies only to the requests of sessions that are promised replies.
void check_health_timeouts(const Config& config, Problems& problems) {
  const bool has_link = std::ranges::any_of(config.interfaces, [](const Interface& one) { return one.is_link(); });
  for (const Network& network : config.networks) {
    if (!network.health.timeout || network.health.has_probe()) continue;
    const auto awaits_replies = [&](const Route& route) {
      return route.replies.value_or(0) != 0 && route.protocol != RouteProtocol::dns &&
             std::ranges::count(route.replying(), network.name) != 0;
    };
    const bool is_asked = (has_link && network.exported) || std::ranges::any_of(config.routes, awaits_replies);
    if (is_asked && network.balance != Balance::per_datagram) continue;
    problems.add(network.position,
                 "'timeout' has nothing to wait for in '{}'; add a probe, or remove it. Without a probe it is only for "
                 "routes with 'replies', and not under 'protocol: dns' or 'balance: per-datagram'",
                 network.name);
  }
}

/// Finds cycles in a graph in which interfaces lead to the networks of their routes, and networks to the interfaces
/// that their hosts turn out to be. A route may lead to another listener of ours; only a cycle is wrong.
class LoopFinder {
 public:
  LoopFinder(const Config& config, const ClientPorts& client_ports, const ListenerIndex& listeners)
      : config_(config), vertices_(config.interfaces.size() + config.networks.size()) {
    std::unordered_map<std::string_view, std::size_t> interfaces;
    std::unordered_map<std::string_view, std::size_t> networks;
    for (const Interface& interface : config.interfaces) {
      interfaces.emplace(interface.name, interfaces.size());
      bound_.insert(interface.listen.ip);
    }
    for (const Network& network : config.networks) {
      const std::size_t vertex = config.interfaces.size() + networks.size();
      networks.emplace(network.name, vertex);
      for (const Host& host : network.hosts) {
        if (!may_be_own(host.address)) continue;
        const std::span own_ports(&host.address.ports, 1);
        for (const PortRange ports : host.takes_client_port() ? client_ports.leading_to(network) : own_ports)
          add_host_edges(vertex, host, ports, listeners);
      }
    }
    for (const Route& route : config.routes) {
      for (const std::string& to : route.to) {
        if (!interfaces.contains(route.from) || !networks.contains(to)) continue;
        vertices_[interfaces.at(route.from)].edges.push_back({networks.at(to), nullptr});
      }
    }
  }

  void report(Problems& problems) {
    for (std::size_t start = 0; start < config_.interfaces.size(); ++start) {
      if (!vertices_[start].visited) search_from(start, problems);
    }
  }

 private:
  struct Edge {
    std::size_t to;
    /// The host that makes this edge from a network to an interface. It is null on an edge of a route.
    const Host* host;
  };
  struct Vertex {
    std::vector<Edge> edges;
    bool visited = false;
    bool on_path = false;
  };

  [[nodiscard]] bool may_be_own(const HostPorts& host) const {
    return host.name.empty() ? host.ip.is_loopback() || bound_.contains(host.ip) : host.name == "localhost";
  }

  void add_host_edges(std::size_t network, const Host& host, PortRange ports, const ListenerIndex& listeners) {
    HostPorts address = host.address;
    address.ports = ports;
    if (ports.first == 0) return;
    if (address.name == "localhost") address = parse_listen(address.to_string());
    for (const std::size_t index : listeners.candidates(address, "lo")) {
      const Ip& bound = config_.interfaces[index].listen.ip;
      if (bound == address.ip || (bound.covers(address.ip) && address.ip.is_loopback())) {
        vertices_[network].edges.push_back({index, &host});
      }
    }
  }

  /// A depth-first search, in which an edge back to the current path closes a cycle. It keeps its own stack, because a
  /// chain of routes may be as long as the file. Each edge is removed when it is followed.
  void search_from(std::size_t start, Problems& problems) {
    std::vector<Edge> path{{start, nullptr}};
    while (!path.empty()) {
      Vertex& here = vertices_[path.back().to];
      here.visited = true;
      here.on_path = !here.edges.empty();
      if (here.edges.empty()) {
        path.pop_back();
        continue;
      }
      const Edge edge = here.edges.back();
      here.edges.pop_back();
      if (vertices_[edge.to].on_path) {
        // The message points at a host. Edges of routes and of hosts alternate, so one of the last two has one.
        report_loop(edge.host != nullptr ? edge : path.back(), problems);
      } else if (!vertices_[edge.to].visited) {
        path.push_back(edge);
      }
    }
  }

  void report_loop(const Edge& edge, Problems& problems) const {
    const Interface& listener = config_.interfaces[edge.to];
    problems.add(edge.host->position,
                 "{} is this gateway's own listener {}, so the route would loop; send to another address or port",
                 edge.host->address.to_string(), listener.listen.to_string());
  }

  const Config& config_;
  /// The addresses that the interfaces listen on.
  std::set<Ip> bound_;
  /// The interfaces come first, and then the networks.
  std::vector<Vertex> vertices_;
};

}  // namespace

bool overlap(const Interface& one, const Interface& other) {
  if (is_for_multicast(one) && is_for_multicast(other) && !share_datagrams(*one.group, *other.group)) return false;
  if (!one.device.empty() && !other.device.empty() && one.device != other.device) return false;
  if (!one.listen.zone.empty() && !other.listen.zone.empty() && one.listen.zone != other.listen.zone) return false;
  return one.listen.ports.overlaps(other.listen.ports) &&
         (one.listen.ip.covers(other.listen.ip) || other.listen.ip.covers(one.listen.ip));
}

bool refresh_devices(Config& config) {
  bool changed = config.admin && config.admin->refresh_zone();
  const auto refresh = [&](HostPorts& address) { changed = address.refresh_zone() || changed; };
  for (Interface& interface : config.interfaces) {
    refresh(interface.listen);
    for (HostPorts& peer : interface.peers) refresh(peer);
    for (TrustedGateway& gateway : interface.trust)
      std::for_each(gateway.addresses.begin(), gateway.addresses.end(), refresh);
  }
  for (Network& network : config.networks) {
    for (Host& host : network.hosts) refresh(host.address);
  }
  return changed;
}

void check_topology(const Config& config, Problems& problems) {
  count_listeners(config, problems);
  const ClientPorts client_ports(config);
  check_health_timeouts(config, problems);
  check_probe_ports(config, client_ports, problems);
  LoopFinder(config, client_ports, index_listeners(config, problems)).report(problems);
}

}  // namespace mesagate::config
