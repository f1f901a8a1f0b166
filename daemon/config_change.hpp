// Takes a gateway to a new config: all of it, or none. It is for the main thread.
#pragma once

#include "daemon/gateway.hpp"
#include "daemon/scope_exit.hpp"

namespace mesagate {

// These throw and change nothing if the config cannot be applied.
void start_gateway(Gateway& gateway, config::Config config);
void reload_gateway(Gateway& gateway, config::Config config);

/// What a start, a reload and an upgrade have in common. Making it does what can fail, beside the running config, and
/// destroying it before it is installed undoes that.
class ConfigChange {
 public:
  /// In an upgrade it takes the listening sockets from `inherited`.
  ConfigChange(Gateway& gateway, config::Config config, HandOver* inherited = nullptr);

  [[nodiscard]] const RunningConfig& next() const { return next_; }
  [[nodiscard]] const DriverSets& added() const { return interfaces_.added; }
  [[nodiscard]] const DriverSets& removed() const { return interfaces_.removed; }
  [[nodiscard]] Lanes::HomeOf homes() const { return homes_in(next_.interfaces, interfaces_.port_moves); }
  /// Whether sessions may have to change their lanes or their drivers.
  [[nodiscard]] bool moves_sessions() const {
    return interfaces_.changes_classes || !interfaces_.port_moves.empty() || !new_lanes_.empty();
  }

  /// Makes readers for `starting`, which is the last thing that can fail. Then it runs `steps`, which must call
  /// install(), starts those readers, and retires the drivers that have been removed.
  void commit(const DriverSets& starting, const std::function<void()>& steps);
  /// Gives the lanes the drivers, the router the routes, and the drivers their sockets.
  void install();
  /// Does the same without the routes. The links go on advertising `exports`.
  void install_without_routes(const std::map<std::string, bool>& exports);

 private:
  void prepare_drivers(HandOver* inherited);
  void prepare_tcp();
  /// Returns the links among them.
  Links attach_drivers();
  void finish(Readers& readers, const std::function<void()>& steps) noexcept;

  Gateway& gateway_;
  ConfiguredPorts ports_;
  ConfiguredPorts former_ports_;
  ScopeExit restore_ports_{[this] { gateway_.budget_updater.reserve(former_ports_); }};
  RunningConfig next_;
  InterfaceChange interfaces_;  // its `next` has moved to next_
  tcp::Server::Change tcp_;
  Lanes::All new_lanes_;
  PreparedRoutes routes_;
};

}  // namespace mesagate
