// The addresses that an interface dials: each address of each listed peer, over each of our uplinks. Each dial stands
// for one path, and remembers who answered it. Peering does the dialling.
#pragma once

#include "drivers/link/path/path.hpp"

namespace mesagate::link {

/// One of our ways out, from the config.
struct Uplink {
  std::string name{};
  /// As in a PeerEndpoint. Unset while the device is missing.
  std::optional<Ip> local{};
  bool standby = false;
};

struct Dial {
  /// Unset for a neighbour from before an upgrade, which is dialled only until `until`.
  std::optional<Listing> listing{};
  Clock::time_point until = Clock::time_point::max();
  PeerEndpoint endpoint{};
  PathId proposed_path{};

  Incarnation answered_by = 0;
  PathId answered_path{};
  Clock::time_point answered_at{};
  Clock::time_point dialled_at{};
  /// Our own call has come back, as it does when all gateways share one list of peers.
  Clock::time_point is_self_until{};
};

class Dials {
 public:
  /// By a text of the address and the uplink.
  using All = std::map<std::string, Dial>;

  void configure(Incarnation self, std::vector<Uplink> uplinks);
  void set_peers(PeerAddresses peers);
  void add_former(const PeerEndpoint& endpoint, Clock::time_point until);
  void expire(Clock::time_point now);

  All& all() { return dials_; }
  [[nodiscard]] const All& all() const { return dials_; }
  Dial* find(const std::string& label);
  [[nodiscard]] const PeerAddresses& peers() const { return peers_; }
  /// The empty name stands for the kernel's own choice, which an interface without `uplinks` uses.
  [[nodiscard]] bool has_uplink(const std::string& name) const;

 private:
  void rebuild();
  void add(const std::string& label, const PeerEndpoint& endpoint, const Listing& listing, All& earlier);
  [[nodiscard]] PathId path_for(const std::string& label) const;

  Incarnation self_ = 0;
  std::vector<Uplink> uplinks_;
  PeerAddresses peers_;
  All dials_;
};

}  // namespace mesagate::link
