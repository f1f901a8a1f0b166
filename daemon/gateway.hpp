// The parts of a running gateway, wired together, from its start until it shuts down. Each thing that is done to them
// has a file of its own: config_change.hpp starts and reloads, upgrade/transfer.hpp upgrades, and reporter.hpp reads.
#pragma once

#include "daemon/budget_updater.hpp"
#include "daemon/captures.hpp"
#include "daemon/interfaces.hpp"
#include "daemon/upgrade/hand_over.hpp"
#include "drivers/offload/offload_driver.hpp"
#include "tcp/server.hpp"

namespace mesagate {

/// A config, and the drivers that run under it.
struct RunningConfig {
  [[nodiscard]] DriverSets drivers() const;

  std::shared_ptr<const config::Config> config;
  Interfaces interfaces{};
  /// The exit holds the upstream sockets of the flows that other gateways send. It comes with the first link, and stays
  /// when no link is left, since those flows may outlast theirs.
  std::optional<DriverSet> exit{};
};

/// Its functions are for the main thread, unless they say otherwise.
class Gateway {
 public:
  static constexpr std::chrono::milliseconds kDrainTime{100};

  /// What other threads read while the main thread reloads. Packets never need it.
  struct Shared {
    RunningConfig running;
    LifetimeStats lifetime;
  };

  /// Takes from `config` what only a restart can change, and forwards nothing yet.
  /// `inherited` is what the previous binary has left, and is empty unless this start is an upgrade.
  Gateway(Log& daemon_log, const config::Config& config, const HandOver& inherited);
  Gateway(const Gateway&) = delete;
  Gateway& operator=(const Gateway&) = delete;
  ~Gateway() { shut_down(); }

  // For any thread.
  RunningConfig running() { return shared.enter()->running; }
  std::shared_ptr<const config::Config> config() { return shared.enter()->running.config; }
  /// Returns `lifetime` with all that this binary has counted outside its drivers added to it.
  LifetimeStats with_current_counts(LifetimeStats lifetime);

  void count(EventName event) { shared.enter()->lifetime.events.add(event); }
  DriverId new_driver_id() { return last_driver_ = DriverId{static_cast<std::uint32_t>(last_driver_) + 1}; }

  [[nodiscard]] const LocalAddresses& addresses() const { return *addresses_; }
  /// Call before the first config, and whenever a device or an address of the machine has changed.
  void follow_addresses();
  void share_addresses(const DriverSets& drivers);
  void follow_offload(const RunningConfig& current);

  /// Returns once all that these drivers have read has been forwarded.
  void stop_reading(const DriverSets& drivers, Duration drain_time = {});
  /// Takes stopped drivers from the lanes and keeps their counts. From then on other threads see `remaining`.
  void retire(const DriverSets& removed, RunningConfig remaining);
  /// Forwards what has already arrived, and closes every socket.
  void shut_down();

  Log& log;
  const Scheduling scheduling;
  BufferPool pool;
  PortPicker ports;
  DriverContext context;
  Captures captures{*context.tap};
  SessionBudget budget;
  BudgetUpdater budget_updater;
  Router router;
  offload::OffloadDriver offload_driver{log};
  Lanes lanes;
  tcp::Server tcp_server;
  Monitor<Shared> shared{"running config"};
  std::atomic<bool> forwarding{false};

 private:
  void log_last_sessions();

  std::shared_ptr<const LocalAddresses> addresses_ = std::make_shared<LocalAddresses>();
  DriverId last_driver_ = kExitDriver;
};

}  // namespace mesagate
