// The ports on which clients reach each network. A host that is written without a port takes these.
#pragma once

#include <unordered_map>

#include "config/config.hpp"

namespace mesagate::config {

class ClientPorts {
 public:
  ClientPorts() = default;
  explicit ClientPorts(const Config& config);

  /// The ports that the routes to this network listen on, in the order of the routes. It is empty if the network has no
  /// host without a port.
  [[nodiscard]] std::span<const PortRange> leading_to(const Network& network) const;
  /// Whether clients of other gateways may come too, on ports that this config does not know.
  [[nodiscard]] bool has_others(const Network& network) const { return network.exported && has_link_; }

 private:
  std::unordered_map<std::string, std::vector<PortRange>> by_network_;
  bool has_link_ = false;
};

bool has_host_without_port(const Network& network);

}  // namespace mesagate::config
