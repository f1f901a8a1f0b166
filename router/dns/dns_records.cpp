#include "router/dns/dns_records.hpp"

#include <arpa/nameser.h>

#include <functional>

namespace mesagate {
namespace {

/// Calls `take` with the data of each answer record of this type, and lowers `ttl` to that of any answer record. The C
/// library does the parsing here, because c-ares 1.18 does not tell the time to live of an SRV record.
void for_each_record(Bytes response, ns_type type, Duration& ttl, const std::function<void(Bytes)>& take) {
  ns_msg message{};
  if (ns_initparse(response.data(), static_cast<int>(response.size()), &message) != 0) return;
  ns_rr record{};
  for (int number = 0; ns_parserr(&message, ns_s_an, number, &record) == 0; ++number) {
    ttl = std::min<Duration>(ttl, std::chrono::seconds(record.ttl));
    if (record.type == type) take({record.rdata, record.rdlength});
  }
}

// The data of an SRV record is a priority, a weight, a port and a name (RFC 2782).
std::optional<DiscoveredHost> read_srv_record(Bytes response, Bytes data) {
  WireReader in(data);
  DiscoveredHost host;
  host.priority = in.get<std::uint16_t>();
  host.weight = in.get<std::uint16_t>();
  host.port = in.get<std::uint16_t>();
  std::array<char, NS_MAXDNAME> name{};
  if (!in.ok() || in.rest().empty() ||
      ns_name_uncompress(response.data(), response.data() + response.size(), in.rest().data(), name.data(),
                         name.size()) < 0) {
    return std::nullopt;
  }
  host.name = lower_case(name.data());
  // The target "." says that there is no such service. Any other odd name is no host's.
  const bool is_host_name = host.name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_") == std::string::npos;
  return is_host_name && !host.name.empty() && host.name != "." && host.port != 0 ? std::optional(host) : std::nullopt;
}

}  // namespace

std::vector<DiscoveredHost> read_srv_records(Bytes response, Duration& ttl) {
  std::vector<DiscoveredHost> hosts;
  for_each_record(response, ns_t_srv, ttl, [&](Bytes data) {
    if (auto host = read_srv_record(response, data)) hosts.push_back(std::move(*host));
  });
  return hosts;
}

bool denies_service(Bytes response) {
  constexpr std::size_t kBeforeTarget = 6;
  bool denied = false;
  Duration ttl{};
  for_each_record(response, ns_t_srv, ttl,
                  [&](Bytes data) { denied = denied || (data.size() == kBeforeTarget + 1 && data.back() == 0); });
  return denied;
}

std::vector<Ip> read_address_records(Bytes response, bool ipv4, Duration& ttl) {
  std::vector<Ip> addresses;
  for_each_record(response, ipv4 ? ns_t_a : ns_t_aaaa, ttl, [&](Bytes data) {
    if (data.size() == (ipv4 ? NS_INADDRSZ : NS_IN6ADDRSZ)) addresses.push_back(Ip::from_bytes(data));
  });
  return addresses;
}

}  // namespace mesagate
