// A network's hosts, and the choice among them.
#pragma once

#include "router/plan.hpp"

namespace mesagate {

class Network {
 public:
  struct Host {
    std::optional<Address> address;  // unset while its name has never resolved
  };

  explicit Network(std::vector<Host> hosts) : hosts_(std::move(hosts)) {}

  /// Takes over the hosts of `fresh`, which gets the old ones. The rotation goes on where it was.
  void swap_hosts(Network& fresh) { hosts_.swap(fresh.hosts_); }

  /// Keeps a flow on a host that it already has among `previous`, or else chooses one.
  Target target_for(const Flow& flow, std::span<const Target> previous);

 private:
  std::vector<Host> hosts_;
  std::size_t turn_ = 0;
};

}  // namespace mesagate
