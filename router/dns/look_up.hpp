// The two ways to look a name up. A plain name goes to the C library's getaddrinfo(), and so follows nsswitch.conf.
// The names of `expand` and `srv` go through c-ares, because getaddrinfo() knows no SRV records, hides times to live,
// and does not say when it has only half an answer.
#pragma once

#include <set>

#include "config/config.hpp"
#include "router/dns/dns_records.hpp"

namespace mesagate {

struct DnsQuestion {
  /// `plain` and `expand` both ask for the name's addresses.
  enum class Type : std::uint8_t { plain, expand, srv };

  static DnsQuestion of(const config::Host& host) {
    if (!host.srv.empty()) return {host.srv, Type::srv};
    return {host.address.name, host.expand ? Type::expand : Type::plain};
  }
  // NOLINTNEXTLINE(*-use-nullptr,*-implicit-bool-conversion): both are about code that the compiler writes
  friend auto operator<=>(const DnsQuestion&, const DnsQuestion&) = default;

  [[nodiscard]] bool is_plain() const { return type == Type::plain; }

  std::string name{};
  Type type = Type::plain;
};

struct DnsAnswer {
  DnsQuestion question{};
  std::vector<DiscoveredHost> hosts{};
  /// The shortest time to live among the records, if it is known.
  Duration ttl = Duration::max();
  /// The names whose addresses in that family are unknown, because the query for them failed.
  std::set<std::string> ipv4_failed{};
  std::set<std::string> ipv6_failed{};
  std::string error{};
  /// The name has only an SRV record with the target ".".
  bool no_service = false;
};

/// Asks in the way that suits the question's type, and blocks.
DnsAnswer look_up_name(const DnsQuestion& question);

}  // namespace mesagate
