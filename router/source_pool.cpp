#include "router/source_pool.hpp"

#include <net/if.h>

#include "net/kernel_tables.hpp"

namespace mesagate {
namespace {

auto in_family_of(const Ip& ip) {
  return [ipv4 = ip.is_v4()](const Ip& other) { return other.is_v4() == ipv4; };
}

}  // namespace

// A missing address is passed over while another of its family works. If none does, or the device is missing, sends
// fail: traffic must never leave by a way that the config has ruled out.
SourcePool SourcePool::of(const config::Network& network) {
  SourcePool pool{.mark = network.mark};
  if (!network.device.empty()) {
    const std::uint32_t device = ::if_nametoindex(network.device.c_str());
    pool.device = device != 0 ? device : kMissingDevice;
  }
  std::vector<Ip> present;
  std::copy_if(network.bind.begin(), network.bind.end(), std::back_inserter(present),
               [&](const Ip& ip) { return has_address(ip, pool.device); });
  pool.has_none = present.empty() && !network.bind.empty();
  for (const Ip& ip : network.bind) {
    const bool is_present = std::find(present.begin(), present.end(), ip) != present.end();
    if (is_present || std::none_of(present.begin(), present.end(), in_family_of(ip))) pool.addresses.push_back(ip);
  }
  return pool;
}

bool SourcePool::can_reach(const Ip& host) const {
  return addresses.empty() || std::any_of(addresses.begin(), addresses.end(), in_family_of(host));
}

bool SourcePool::lacks_address_for(const Ip& host) const {
  const auto serves = [&](const Ip& ip) { return ip.is_v4() == host.is_v4() && has_address(ip, device); };
  return !addresses.empty() && std::ranges::none_of(addresses, serves);
}

// Rendezvous hashing: the choice depends neither on the order of the addresses, nor on those that are not chosen.
// Gateways of all releases must agree on it.
Outbound SourcePool::for_client(const Ip& host, const Ip& client) const {
  Outbound outbound{.device = device, .mark = mark};
  std::uint64_t best = 0;
  std::array<std::uint8_t, 2 * sizeof client.bytes> both{};
  std::ranges::copy(client.bytes, both.begin());
  for (const Ip& ip : addresses) {
    std::ranges::copy_backward(ip.bytes, both.end());
    const std::uint64_t score = Hasher::common()(both);
    if (ip.is_v4() != host.is_v4() || score < best) continue;
    best = score;
    outbound.source = ip;
  }
  return outbound;
}

Outbound SourcePool::towards(const Ip& host, std::uint64_t turn) const {
  Outbound outbound{.device = device, .mark = mark};
  const auto fits = in_family_of(host);
  const auto count = static_cast<std::uint64_t>(std::count_if(addresses.begin(), addresses.end(), fits));
  for (std::uint64_t number = 0; const Ip& ip : addresses) {
    if (!fits(ip)) continue;
    if (number == turn % count) outbound.source = ip;
    ++number;
  }
  return outbound;
}

}  // namespace mesagate
