// Which interfaces and networks form one relay: those that routes join to each other around a group. The same bytes in
// two relays have nothing to do with each other, as when two television channels on one port have the same padding.
#pragma once

#include "router/route_matcher.hpp"

namespace mesagate {

class RelayMap {
 public:
  /// Where a flow comes in.
  struct Place {
    std::uint64_t relay = 0;  // 0 for all that have nothing to do with a group
    std::uint16_t first_port = 0;
    bool is_target = false;  // whether we send to its group
    /// Whether it leads to transparent hosts. If one is a broadcast address, the kernel hands our copy back to us, and
    /// that looks just like a repeat.
    bool may_hear_itself = false;
    /// Whether its relay sends to a group with the senders' own addresses.
    bool is_transparent = false;
  };

  RelayMap() = default;
  RelayMap(const config::Config& config, const InterfaceHandles& handles);

  [[nodiscard]] Place place_of(const Flow& flow) const;

 private:
  std::unordered_map<DriverId, Place> interfaces_;
  std::unordered_map<NetworkId, Place> networks_;  // for the flows that other gateways send
};

}  // namespace mesagate
