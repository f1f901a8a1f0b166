// The router: a monitor with the forwarding table, which lanes enter to plan flows, and the housekeeping process
// that keeps the table fresh. Housekeeping works in a monitor of its own, which packets never need, and enters the
// table's only to swap results in.
#pragma once

#include "router/dns/resolver.hpp"
#include "router/drains.hpp"
#include "router/explain/explainer.hpp"
#include "router/health/health_checker.hpp"
#include "router/mesh/mesh_control.hpp"
#include "router/router_view.hpp"

namespace mesagate {

struct RouteTrafficSnapshot {
  friend bool operator==(const RouteTrafficSnapshot&, const RouteTrafficSnapshot&) = default;

  RouteName name{};
  TrafficStats traffic{};
};

/// What an upgrade keeps of the router.
struct RouterSnapshot {
  friend bool operator==(const RouterSnapshot&, const RouterSnapshot&) = default;

  MeshSnapshot mesh{};
  DnsSnapshot dns{};
  std::vector<HostSnapshot> hosts{};
  std::vector<RouteTrafficSnapshot> routes{};
  /// The networks that the links advertise, and whether each has a live host.
  std::map<std::string, bool> exports{};
  std::vector<Ban> bans{};
  std::vector<Drain> drains{};
};

struct PreparedRoutes {
  std::shared_ptr<const config::Config> config{};
  InterfaceHandles drivers{};
  RouteTraffic traffic{};
  RouteMatcher routes{};
  RelayMap relays{};
};

class Router : public RouterView {
 public:
  struct Options {
    RouterSnapshot inherited{};
    std::optional<Priority> priority{};  // housekeeping's
    Resolver::LookUp look_up = look_up_name;
  };

  Router(Log& log, Options options);

  /// Links notify this when they have something for housekeeping to collect.
  NakedCondition& link_events() { return work_; }

  /// Resolves the config's new host names, waiting until the deadline at most, so that no flow finds them unknown.
  void resolve_new_names(const config::Config& config, Clock::time_point deadline);
  /// The part of installing a config that takes most time and memory. It changes nothing yet.
  PreparedRoutes prepare(std::shared_ptr<const config::Config> config, InterfaceHandles drivers);
  void install(PreparedRoutes prepared, Links links);
  void install(std::shared_ptr<const config::Config> config, InterfaceHandles drivers, Links links) {
    install(prepare(std::move(config), std::move(drivers)), std::move(links));
  }
  /// In an upgrade, lets the links carry on as they were until install(). The config needs only its interfaces.
  void install_links(std::shared_ptr<const config::Config> outline, Links links,
                     const std::map<std::string, bool>& exports);
  /// Call whenever a device or an address of the machine has changed.
  void follow_addresses(std::shared_ptr<const LocalAddresses> addresses);

  // These are for commands, and are defined in router_commands.cpp. They throw std::runtime_error with the reason.
  /// Refuses the prefix's new flows. Its running ones are for the caller to end. False if it was banned already.
  bool ban(const Ban& ban);
  /// False if it was not banned by command.
  bool unban(const Prefix& prefix);
  DrainReport drain(const std::string& network, const std::string& host);
  DrainReport undrain(const std::string& network, const std::string& host);
  DrainReport drain_state(const std::string& network, const std::string& host);

  RouterStatus status();
  std::map<GatewayId, std::string> gateway_names() { return control_.enter()->mesh.gateway_names(); }
  /// The links send nothing from then on, since their keys are in the snapshot, unless resume_links() is called.
  RouterSnapshot snapshot_and_suspend_links();
  void resume_links();
  /// Waits for the answers, for a second at most. For one thread at a time.
  TraceResult trace(const std::string& network);

  // These change nothing, and throw ParseError if the question names no listener. They are in explain/.
  Explanation explain(const Question& question, std::span<const RunningFlow> running);
  /// For a daemon that has just started with this config. It looks the host names up, and sends nothing else.
  static Explanation explain(std::shared_ptr<const config::Config> config, const Question& question, Log& log);

 private:
  struct ControlState {
    ControlState(const RouterSnapshot& inherited, NakedCondition& work, Log& log);

    std::shared_ptr<const config::Config> config = std::make_shared<config::Config>();
    config::ClientPorts client_ports;
    InterfaceHandles drivers;
    RouteTraffic traffic;
    DnsCache dns;
    std::map<std::string, HostList> host_lists;  // what each network in the table was built from
    HealthChecker health;
    RotationCensus rotations;  // networks add to it from inside the table's monitor
    MeshControl mesh;
    Drains drains;
    Clock::time_point next_ban_end = Ban::kNever;  // the bans themselves are in the table
    Condition round_done;
  };

  void run_housekeeping();
  void refresh_names(ControlState& state, Clock::time_point now);
  void relist_hosts(ControlState& state, const std::function<bool(const config::Network&)>& may_have_changed);
  void rebuild_networks(ControlState& state, const std::set<std::string>& names);
  void follow_health(ControlState& state);
  void exchange_routes(ControlState& state);
  void follow_bans(ControlState& state, const Bans& bans);
  void expire_bans(ControlState& state, Clock::time_point now);
  DrainReport follow_drains(ControlState& state, const config::Network& network, const std::string& host, bool changed);
  static DrainReport hosts_called(ControlState& state, const config::Network& network, const std::string& host);
  static HostList list_hosts(const ControlState& state, const config::Network& network);
  static Network build_network(ControlState& state, const config::Network& network);
  static std::map<std::string, bool> exports_of(ControlState& state);
  static void advertise(ControlState& state) { state.mesh.offer(exports_of(state)); }
  static std::map<std::string, NetworkStatus> own_networks(const ControlState& state);

  NakedCondition work_;
  Monitor<ControlState> control_;
  Resolver resolver_;
  Process<> housekeeping_;
};

}  // namespace mesagate
