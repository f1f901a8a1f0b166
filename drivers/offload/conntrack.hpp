// The kernel's table of tracked connections. It does not see offloaded datagrams, so it would forget their connections,
// and a stateful firewall would then drop whatever reply or ICMP error goes up to the sockets.
#pragma once

#include "drivers/offload/kernel.hpp"
#include "net/netlink.hpp"

namespace mesagate::offload {

class Conntrack {
 public:
  /// The first call may make the kernel load a module.
  static bool is_available();

  /// Looks both entries up, and keeps those that it finds from expiring and from being evicted.
  Connections keep(const Side& client, const Side& host);

 private:
  /// A missing entry is `hidden`.
  Tracking keep(const Side& side);
  bool has_entries();

  NetlinkClient netlink_{NETLINK_NETFILTER};
};

}  // namespace mesagate::offload
