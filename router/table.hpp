// The data of the router's monitor: from interface and source to route, and from network name to hosts.
// It does no I/O and reads no clock. Whatever is slow to build is built outside, and swapped in.
#pragma once

#include <unordered_map>

#include "router/network.hpp"

namespace mesagate {

/// The drivers that serve each interface, by the interface's name.
using DriverMap = std::unordered_map<std::string, DriverId>;

/// The routes of one config.
class RouteMap {
 public:
  struct Route {
    Policy policy;
    std::vector<std::size_t> networks;  // places in the config's list
  };

  RouteMap() = default;
  RouteMap(const config::Config& config, const DriverMap& drivers);

  /// The route with the longest source prefix that matches, or null.
  [[nodiscard]] const Route* match(const Flow& flow) const;

 private:
  struct Ingress {
    PrefixTable sources;
    std::optional<PrefixTable::Value> anyone;
  };

  std::vector<Route> routes_;
  std::unordered_map<DriverId, Ingress> ingresses_;
};

class Table {
 public:
  /// Changes whenever a plan might come out differently.
  [[nodiscard]] std::uint64_t generation() const { return generation_; }

  /// Brings `plan` up to date, keeping the targets that are still good. False if no route takes the flow.
  bool plan(const Flow& flow, Plan& plan);

  /// These leave the old contents in their arguments, to be freed outside the monitor.
  void swap(RouteMap& routes, std::vector<Network>& networks);
  void swap_hosts(std::size_t network, Network& fresh);

 private:
  RouteMap routes_;
  std::vector<Network> networks_;
  std::uint64_t generation_ = 1;
  std::vector<Target> previous_;  // scratch space
};

}  // namespace mesagate
