// Where a new flow's QUIC connection may live, as far as the forwarding table can tell.
#pragma once

#include <string>
#include <vector>

#include "router/plan.hpp"

namespace mesagate {

/// A live host of a network with `balance: quic`.
struct QuicHost {
  Place place{};
  std::string server_id{};  // as bytes; empty if it has none
};

struct QuicChoices {
  /// Whether the route of a new connection depends on its server name.
  bool needs_name = false;
  /// The hosts of all such networks that the client can reach, under any name.
  std::vector<QuicHost> hosts{};
  /// Whether a flow without a name has a route to another kind of network. Then what looks like a packet of a QUIC
  /// connection may be anything.
  bool has_other_route = false;
};

}  // namespace mesagate
