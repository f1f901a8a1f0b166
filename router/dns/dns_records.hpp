// Reads the records in the answer section of a DNS response (RFC 1035, section 4.1). What is malformed is left out.
// Each function lowers `ttl` to the shortest time to live in that section, which includes those of aliases.
#pragma once

#include "base/parse.hpp"
#include "base/wire.hpp"

namespace mesagate {

/// The target of an SRV record. A question for addresses is answered by one of these, with only a name and addresses.
struct DiscoveredHost {
  friend auto operator<=>(const DiscoveredHost&, const DiscoveredHost&) = default;  // NOLINT(*-use-nullptr)

  std::string name{};
  std::uint16_t port = 0;
  std::uint16_t priority = 0;
  std::uint16_t weight = 0;
  std::vector<Ip> addresses{};
};

/// The hosts have no addresses yet.
std::vector<DiscoveredHost> read_srv_records(Bytes response, Duration& ttl);
/// Whether an SRV record has the target ".", which says that the service is not available (RFC 2782).
bool denies_service(Bytes response);
/// Reads the A records, or else the AAAA records.
std::vector<Ip> read_address_records(Bytes response, bool ipv4, Duration& ttl);

}  // namespace mesagate
