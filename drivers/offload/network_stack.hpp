// Finds out what the kernel would do with the datagrams of a flow's sockets: which route they take, and whether NAT or
// IPsec would change them. The TC program does neither, so such flows get no rules. It also keeps the conntrack
// entries of offloaded flows alive, as their datagrams would have done.
#pragma once

#include <map>

#include "drivers/offload/kernel.hpp"
#include "net/kernel_tables.hpp"

namespace mesagate::offload {

/// What the main thread has found out for all lanes, because asking may be slow.
struct Machine {
  /// What holds on a device unless a route says otherwise.
  struct Limits {
    std::uint32_t mtu = 0;
    std::uint8_t hop_limit = 0;
  };
  struct Device {
    Limits ipv4{};
    Limits ipv6{};
  };

  std::map<std::uint32_t, Device> devices{};             // those that have the program
  std::map<DriverId, std::uint32_t> listener_devices{};  // 0 for an interface that is bound to none
  std::set<Ip> addresses{};
  bool gso = true;
  bool has_conntrack = false;
  bool has_ipsec = false;
};

/// The first call may make the kernel load a module.
bool kernel_has_ipsec();

/// Throws std::system_error.
std::unique_ptr<NetworkStack> make_network_stack(std::shared_ptr<const Machine> machine);

}  // namespace mesagate::offload
