// The routes of one config: from interface and source to policy and networks. Built once, then read-only.
#pragma once

#include <map>
#include <unordered_map>

#include "packet/lane_picker.hpp"
#include "router/plan.hpp"
#include "router/route_index.hpp"

namespace mesagate {

/// How the router refers to a running interface.
struct InterfaceHandle {
  DriverId driver{};
  std::uint32_t device = 0;
};
/// By the interface's name.
using InterfaceHandles = std::unordered_map<std::string, InterfaceHandle>;

/// Tells a route from all others, also across reloads.
struct RouteName {
  friend auto operator<=>(const RouteName&, const RouteName&) = default;  // NOLINT(*-use-nullptr)

  std::string from{};
  std::string source{};       // the first in `source`, or else "file:" and the first path, or else "any"
  std::string server_name{};  // the first, if it has any
};
RouteName name_of(const config::Route& route);
/// The same as a number.
std::uint64_t number_of(const RouteName& name);
using RouteTraffic = std::map<RouteName, std::shared_ptr<TrafficCounters>>;

/// The priorities of each interface's routes, by the interface's name.
std::unordered_map<std::string, SourceClasses> classes_of(const config::Config& config);

class RouteMatcher {
 public:
  struct Entry {
    [[nodiscard]] std::uint16_t port_offset(const Flow& flow) const {
      return static_cast<std::uint16_t>(flow.local.port - first_port);
    }

    RoutePolicy policy;
    std::vector<NetworkId> networks;  // the first answers the client, and the others get copies
    std::uint16_t first_port = 0;     // the lowest port that the route's interface listens on
    bool copies_reply = false;        // whether those others answer the client too
  };

  RouteMatcher() = default;
  /// Leaves in `traffic` the counts of exactly these routes, and keeps those that it already has.
  RouteMatcher(const config::Config& config, const InterfaceHandles& drivers, RouteTraffic& traffic);
  /// From now on these bans act as `deny` on every interface. They must outlive the matcher.
  void heed(const Bans& by_command);

  /// The route with the longest source prefix that matches. Null too if the interface has given up the flow's address.
  /// The other arguments matter only on an interface that has routes with `server_name`.
  [[nodiscard]] const Entry* match(const Flow& flow, const ServerName& name, CurrentTargets current) const;
  /// Whether `deny` or a command bans the flow's client. Only a route with a longer prefix matches such a flow.
  [[nodiscard]] bool has_ban_on(const Flow& flow) const;
  /// If a route with `deny` does, its place in the config's bans, and the length of its prefix.
  [[nodiscard]] std::optional<RouteIndex::Match> ban_on(const Flow& flow) const;
  /// The route's place in the config's routes.
  [[nodiscard]] RouteNumber number_of(const Entry& route) const {
    return static_cast<RouteNumber>(&route - routes_.data());
  }
  /// Whether a ban keeps the client from some interface.
  [[nodiscard]] bool denies(const Ip& client) const;
  /// A prefix in a route with `deny` that keeps the client from some interface.
  [[nodiscard]] std::optional<Prefix> denied_prefix(const Ip& client) const;
  [[nodiscard]] bool depends_on_name(const Flow& flow) const;
  /// The most that the routes would take from the flow's client under all names together, if there is a limit.
  [[nodiscard]] std::optional<RateLimit> limit_of_all_names(const Flow& flow) const;

 private:
  struct Ingress {
    HostPorts listen;
    InterfaceRoutes routes;
    bool has_server_names = false;
    // The sums of its routes' rate limits, and the smallest sources that any of them has.
    double burst = 0;
    double per_second = 0;
    config::SourceBits source_bits{0, 0};
  };

  void index(const config::Config& config, const InterfaceHandles& drivers);
  [[nodiscard]] const Ingress* ingress_of(const Flow& flow) const;

  std::vector<Entry> routes_;
  std::unordered_map<DriverId, Ingress> ingresses_;
  bool has_server_names_ = false;
};

}  // namespace mesagate
