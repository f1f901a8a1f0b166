// The look-ups behind `expand` and `srv`. They go through c-ares, because the C library's getaddrinfo() knows no SRV
// records, hides times to live, and does not say when it has only half an answer.
#pragma once

#include <set>

#include "config/config.hpp"
#include "router/dns/dns_records.hpp"

namespace mesagate {

struct DiscoveryQuestion {
  static DiscoveryQuestion of(const config::Host& host) {
    return {host.srv.empty() ? host.address.name : host.srv, !host.srv.empty()};
  }
  // NOLINTNEXTLINE(*-use-nullptr,*-implicit-bool-conversion): both are about code that the compiler writes
  friend auto operator<=>(const DiscoveryQuestion&, const DiscoveryQuestion&) = default;

  std::string name{};
  /// Whether it asks for the name's SRV records, or else for its addresses.
  bool srv = false;
};

struct DiscoveryAnswer {
  DiscoveryQuestion question{};
  std::vector<DiscoveredHost> hosts{};
  /// The shortest time to live among the records.
  Duration ttl = Duration::max();
  /// The names whose addresses in that family are unknown, because the query for them failed.
  std::set<std::string> ipv4_failed{};
  std::set<std::string> ipv6_failed{};
  std::string error{};
  /// The name has only an SRV record with the target ".".
  bool no_service = false;
};

/// Reads /etc/hosts, asks the servers of /etc/resolv.conf, and blocks.
DiscoveryAnswer discover_in_dns(const DiscoveryQuestion& question);

}  // namespace mesagate
