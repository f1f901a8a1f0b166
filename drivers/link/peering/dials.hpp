// The addresses that an interface dials: each address of each listed peer, over each of our uplinks. Each dial stands
// for one path, and remembers who answered it.
#pragma once

#include "drivers/link/peering/neighbour_table.hpp"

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
  Clock::time_point dialled_at{};
  /// Our own call has come back, as it does when all gateways share one list of peers.
  Clock::time_point is_self_until{};
};

class Dials {
 public:
  /// By a text of the address and the uplink.
  using All = std::map<std::string, Dial>;

  /// For a dial that is not urgent, because its peer has a working path anyway.
  static constexpr std::chrono::seconds kSlowSpacing{2};

  explicit Dials(NeighbourTable& neighbours) : neighbours_(neighbours) {}

  void configure(Incarnation self, std::vector<Uplink> uplinks, Clock::time_point now);
  void set_peers(PeerAddresses peers);
  /// Dials this address for a few seconds, though it is not listed.
  void add_former(const PeerEndpoint& endpoint, Clock::time_point now);

  /// Calls `send(label, dial)` for each dial that is due.
  void dial_peers(Clock::time_point now, const std::function<void(const std::string&, const Dial&)>& send);
  /// Tells each path which entry of the config it serves, and closes those that neither end lists any more.
  void close_unwanted_paths(Clock::time_point now);
  /// The listed peers that have no link.
  [[nodiscard]] std::vector<PeerInfo> unanswered(Clock::time_point now) const;

  [[nodiscard]] const All& all() const { return dials_; }
  Dial* find(const std::string& label);
  [[nodiscard]] const PeerAddresses& peers() const { return peers_; }

 private:
  void rebuild();
  void add(const std::string& label, const PeerEndpoint& endpoint, const Listing& listing, All& earlier);
  [[nodiscard]] PathId path_for(const std::string& label) const;
  /// The empty name stands for the kernel's own choice, which an interface without `uplinks` uses.
  [[nodiscard]] bool has_uplink(const std::string& name) const;

  NeighbourTable& neighbours_;
  Incarnation self_ = 0;
  std::vector<Uplink> uplinks_;
  Clock::time_point old_uplinks_until_ = Clock::time_point::max();
  PeerAddresses peers_;
  All dials_;
};

}  // namespace mesagate::link
