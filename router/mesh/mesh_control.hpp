// Housekeeping's dealings with other gateways: it carries packets between the links and Babel, and turns what Babel
// learns into the table's MeshFib.
#pragma once

#include "router/dns/dns_cache.hpp"
#include "router/mesh/mesh_routes.hpp"
#include "router/mesh/traceroute.hpp"
#include "router/mesh/trust/route_filter.hpp"
#include "router/router_status.hpp"

namespace mesagate {

/// By the interface's name.
using Links = std::map<std::string, std::shared_ptr<link::Link>>;

/// What the link to one neighbour has carried. An upgrade keeps it, so that the link's metrics do not fall.
struct LinkTraffic {
  friend bool operator==(const LinkTraffic&, const LinkTraffic&) = default;

  std::string interface {};
  Address remote{};
  TrafficStats traffic{};
};

/// Who this gateway is to the others. An upgrade keeps it, so that their flows and routes stay valid.
struct MeshSnapshot {
  friend bool operator==(const MeshSnapshot&, const MeshSnapshot&) = default;

  GatewayId gateway{random_number()};
  babel::Seqno seqno = 0;
  /// By interface: the neighbours to dial again. Only a hand-over of version 1 has these, since it carries no keys.
  std::map<std::string, std::vector<link::PeerEndpoint>> neighbours{};
  std::vector<LinkTraffic> links{};
  std::map<std::string, link::LinkSnapshot> interfaces{};
  babel::Snapshot routing{};
};

class MeshControl {
 public:
  MeshControl(MeshSnapshot mesh_snapshot, Log& log);

  void configure(std::shared_ptr<const config::Config> config, Links links);
  /// Call when the config, or the addresses of a name, have changed.
  void dial(const DnsCache& names);
  /// The networks to advertise, and whether each has a live host.
  void offer(const std::map<std::string, bool>& networks);

  /// Returns the MeshFib if it has changed.
  std::optional<MeshFib> advance(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const;

  /// Fills in the links and the gateways, and our own `networks` together with the other gateways' offers.
  void describe(RouterStatus& status, std::map<std::string, NetworkStatus> networks, Clock::time_point now);
  [[nodiscard]] std::map<GatewayId, std::string> gateway_names() const;
  /// For an upgrade. The links fall silent, and stay so unless resume() is called.
  MeshSnapshot suspend();
  void resume();

  /// Sends a probe towards the exit that new flows to this network take. False if there is none.
  bool trace(const std::string& network, bool anew, Clock::time_point now);
  [[nodiscard]] const Traceroute& traceroute() const { return traceroute_; }

 private:
  struct NeighbourEntry {
    [[nodiscard]] TrafficStats traffic() const { return inherited_traffic + info.traffic->read(); }

    link::NeighbourInfo info;
    std::string interface;
    bool up = false;
    TrafficStats inherited_traffic{};  // Counted before the last upgrade.
    bool filters_routes = false;       // As its last digest says.
  };

  void restore(Clock::time_point now);
  void mark_unproven_names(MeshFib& fib) const;
  void handle_events(const std::string& interface, link::LinkEvents events, Clock::time_point now);
  void update_neighbours(const std::string& interface, const std::vector<link::NeighbourInfo>& present,
                         Clock::time_point now);
  TrafficStats take_inherited_traffic(const std::string& interface, const Address& remote);
  [[nodiscard]] RouteFilter::Neighbours neighbours_for_filter() const;
  void send(babel::Babel::Outbox out);
  void send_unfiltered(const babel::Babel::Outbox& out);
  void log_link_changes();
  void rebuild(Clock::time_point now);
  void log_name_conflicts(Clock::time_point now);
  [[nodiscard]] MeshRouteStatus describe(GatewayId exit, NeighbourId next_hop, unsigned metric) const;
  void blame_trust(NetworkStatus& network) const;
  void describe_links(RouterStatus& status) const;
  [[nodiscard]] LinkStatus describe(const NeighbourEntry& neighbour, link::NeighbourInfo latest) const;

  Log& log_;
  MeshSnapshot inherited_;
  std::shared_ptr<const config::Config> config_ = std::make_shared<config::Config>();
  Links links_;
  std::map<std::string, Duration> hello_intervals_;   // by interface
  std::map<std::string, std::string> static_routes_;  // from network to neighbour
  Duration longest_hello_{};
  std::map<NeighbourId, NeighbourEntry> neighbours_;

  babel::Babel babel_;
  RouteFilter filter_;
  MeshRoutes routes_;
  MeshFib fib_;
  Traceroute traceroute_;
  bool outdated_ = false;
  Clock::time_point settled_at_{};
  Clock::time_point next_static_check_{};               // Any packet but a lone digest brings it forward.
  std::map<std::string, Clock::time_point> conflicts_;  // when to report each; never, once that is done
  std::uint64_t overflows_reported_ = 0;
};

}  // namespace mesagate
