// What the lanes need to know about the internetwork. Housekeeping builds it, and swaps it into the table whole.
#pragma once

#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "packet/ids.hpp"
#include "router/mesh/trust/permissions.hpp"

namespace mesagate {

/// One gateway's offer to deliver to a network.
struct ExitOffer {
  enum class Grade : std::uint8_t {
    healthy,
    last_resort,  // its hosts are all dead
    held_down,    // lost a moment ago, perhaps only while the routes change; its flows wait for it
  };
  friend bool operator==(const ExitOffer&, const ExitOffer&) = default;

  GatewayId exit{};
  NeighbourId next_hop{};
  Grade grade = Grade::healthy;
};

struct MeshFib {
  friend bool operator==(const MeshFib&, const MeshFib&) = default;

  [[nodiscard]] NeighbourId next_hop(GatewayId gateway) const {
    const auto found = next_hops.find(gateway);
    return found == next_hops.end() ? NeighbourId{} : found->second;
  }

  std::unordered_map<GatewayId, NeighbourId> next_hops{};
  std::unordered_map<GatewayId, std::string> names{};              // of the gateways that have a next hop
  std::unordered_map<NetworkId, std::vector<ExitOffer>> offers{};  // the best first
  /// Never null. A change gives a new object, so the lanes may keep the one that they have.
  std::shared_ptr<const Permissions> permissions = std::make_shared<Permissions>();
  bool settling = false;  // after an upgrade every exit is held down, until the links have had time to come back
};

}  // namespace mesagate
