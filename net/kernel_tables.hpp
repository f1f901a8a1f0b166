// What the kernel knows about this machine's place in the network: its addresses, its routes and its ARP table.
// Each of these asks the kernel afresh, so none belongs on the packet path.
#pragma once

#include <map>
#include <set>

#include "net/outbound.hpp"

namespace mesagate {

struct LocalAddresses {
  /// Nothing if the kernel cannot be asked.
  static std::optional<LocalAddresses> read();

  [[nodiscard]] bool is_own(const Ip& ip) const { return ip.is_loopback() || assigned.contains(ip); }
  [[nodiscard]] bool is_broadcast(const Ip& ip) const { return ip == Ip::broadcast() || broadcast.contains(ip); }

  std::set<Ip> assigned{};   // also those that IPv6 is still checking for duplicates
  std::set<Ip> broadcast{};  // of the IPv4 subnets
  std::map<std::uint32_t, std::set<Ip>> of_device{};
};

/// The multicast groups that the machine's devices are members of.
struct Memberships {
  static Memberships read();

  /// Whether the device is known not to be a member. With device 0, whether none is.
  [[nodiscard]] bool lacks(const Ip& group, std::uint32_t device) const;

  std::map<Ip, std::set<std::uint32_t>> devices{};
  bool knows_ipv4 = false;
  bool knows_ipv6 = false;
};

/// Whether datagrams to this address are this machine's to receive, on a socket of `device` if that is not 0.
bool has_address(const Ip& ip, std::uint32_t device);
/// Whether the kernel would let a datagram set out for this address. Nothing is sent.
bool has_route(const Address& destination, const Outbound& outbound = {});
/// Whether the route to this address leaves by a device that `ip link` shows as NO-CARRIER. That tells an unplugged
/// cable of our own from a dead host, both of which make ARP fail. False if the kernel cannot say.
bool leaves_by_unplugged_device(const Ip& destination, const Outbound& outbound);

/// "ARP" stands for IPv6's neighbour discovery too, because a neighbour here is another gateway.
enum class ArpState : std::uint8_t { asking, failed };
using UnresolvedAddresses = std::map<Ip, ArpState>;

/// The addresses on our own segments that have not answered ARP.
UnresolvedAddresses read_unresolved_addresses();

}  // namespace mesagate
