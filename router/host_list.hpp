// The hosts that a network has just now. Most are written in the config, and the rest are discovered through DNS.
#pragma once

#include "config/client_ports.hpp"
#include "router/dns/dns_cache.hpp"
#include "router/source_pool.hpp"

namespace mesagate {

struct ListedHost {
  friend bool operator==(const ListedHost&, const ListedHost&) = default;

  /// What identifies the host in the status and in the hash. A discovered host has the text that a config would give
  /// it.
  std::string text{};
  /// Both are 0 for a host that takes the port which the client used.
  PortRange ports{};
  /// The addresses that it may be reached at, the preferred one first.
  std::vector<Ip> candidates{};
  std::uint32_t weight = 1;
  /// A host is used only while all hosts of lower tiers are down. `backup` and the priority of an SRV record raise it.
  std::uint32_t tier = 0;
  /// The name that it was discovered by, if it was.
  std::string discovered_by{};
  /// The name whose answers give its addresses, if any does.
  std::string looked_up_as{};
};

struct HostList {
  friend bool operator==(const HostList&, const HostList&) = default;

  /// Whether the host with this text is down, and has failed at this address.
  using HasFailed = std::function<bool(const std::string& text, const Ip& ip)>;

  /// Asks the kernel for routes, but asks no name server. An address that the last answer lacks is left out once it has
  /// failed.
  static HostList of(const config::Network& network, const config::ClientPorts& client_ports, const DnsCache& dns,
                     const HasFailed& has_failed = {});

  [[nodiscard]] bool is_all_draining() const {
    return !hosts.empty() && std::ranges::all_of(hosts, [](const ListedHost& host) { return host.weight == 0; });
  }

  std::vector<ListedHost> hosts{};
  SourcePool sources{};
  /// The ports on which a host without a port is checked. It is a range if clients may use ports that are not listed.
  PortRange client_ports{};
};

}  // namespace mesagate
