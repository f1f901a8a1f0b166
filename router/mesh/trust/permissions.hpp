// What the lanes need to know to hold neighbours with identities to their `offers` and `reaches`. Housekeeping builds
// it as part of the MeshFib. Datagrams from links with a shared key are never checked against it.
#pragma once

#include <map>
#include <set>

#include "packet/envelope.hpp"

namespace mesagate {

/// The limits in one entry of `trust`. An unset list allows every network.
struct NeighbourLimits {
  friend bool operator==(const NeighbourLimits&, const NeighbourLimits&) = default;

  [[nodiscard]] bool is_limited() const { return offers || reaches; }
  [[nodiscard]] bool may_offer(NetworkId network) const { return !offers || offers->contains(network); }
  [[nodiscard]] bool may_reach(NetworkId network) const { return !reaches || reaches->contains(network); }

  std::string name{};
  std::optional<std::set<NetworkId>> offers{};
  std::optional<std::set<NetworkId>> reaches{};
};

struct Permissions {
  /// What one neighbour may do.
  struct Grant {
    friend bool operator==(const Grant&, const Grant&) = default;

    [[nodiscard]] bool may_use_exit(GatewayId exit) const { return !limits.reaches || exits.contains(exit); }

    NeighbourLimits limits{};
    /// If it is limited: the gateways that it may speak for, which are itself and those behind it.
    std::set<GatewayId> gateways{};
    /// If it has `reaches`: the gateways that offer one of those networks, and ourselves.
    std::set<GatewayId> exits{};
  };
  friend bool operator==(const Permissions&, const Permissions&) = default;

  /// For a datagram from a neighbour with an identity. Why it is refused, in words for the log, or nothing.
  [[nodiscard]] std::optional<std::string_view> refusal_from(NeighbourId sender, const Envelope& envelope) const;
  /// The same for a datagram in transit that any neighbour is about to get.
  [[nodiscard]] std::optional<std::string_view> refusal_to(NeighbourId receiver, const Envelope& envelope) const;
  /// Whether a flow from this gateway may keep its session here.
  [[nodiscard]] bool allows_flow(GatewayId origin, NetworkId network) const;
  [[nodiscard]] std::string_view name_of(NeighbourId neighbour) const;

  /// Every neighbour with an identity. One that is missing has been revoked.
  std::map<NeighbourId, Grant> neighbours{};
  /// The limited neighbour that speaks for each gateway, if one does.
  std::map<GatewayId, NeighbourId> speakers{};
  /// The gateways that a reload has lately cut off, and that no other way leads to.
  std::set<GatewayId> revoked{};
};

}  // namespace mesagate
