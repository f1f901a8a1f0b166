// Wires drivers, lanes and router together, and moves them from one config to the next.
#pragma once

#include "daemon/budget_updater.hpp"
#include "daemon/interfaces.hpp"
#include "daemon/upgrade/hand_over.hpp"
#include "dispatcher/lanes.hpp"
#include "drivers/offload/offload_driver.hpp"

namespace mesagate {

class Gateway {
 public:
  /// Takes from `config` what only a restart can change. Forwards nothing until apply().
  /// `inherited` is what the previous binary has left, and is empty unless this start is an upgrade.
  Gateway(Log& log, const config::Config& config, HandOver inherited);
  Gateway(const Gateway&) = delete;
  Gateway& operator=(const Gateway&) = delete;
  ~Gateway();

  // For the main thread.
  /// Applies all of the config, or throws and changes nothing. The first call takes what was inherited.
  void apply(config::Config config);
  /// In an upgrade, before the first apply(): lets sessions and links carry on, with no more than the config's outline.
  void carry_on(config::Config outline);
  /// Whether a device has been made anew or something awaited has come, so that the config must be applied again.
  bool must_bind_again();
  /// Call whenever a device or an address of the machine has changed.
  void follow_addresses();
  /// Stops reading, forwards what has been read, and calls `leave`. If that throws, forwarding goes on. The `state` has
  /// the config already, since printing that takes long.
  void hand_over(HandOver state, const std::function<void(HandOver&)>& leave);
  /// Returns only if every lane is working.
  void wait_for_lanes() { lanes_.catch_up(); }
  void count(EventName event) { running_.enter()->lifetime.events.add(event); }
  /// Forwards what has already arrived, and closes every socket.
  void shut_down();

  // For any thread.
  std::shared_ptr<const config::Config> config() { return running_.enter()->config; }
  [[nodiscard]] bool is_forwarding() const { return forwarding_; }
  [[nodiscard]] std::uint32_t session_count() const { return budget_.sessions.used(); }
  Status status();
  std::vector<SessionStatus> sessions(std::size_t most, SessionOrder order);
  TraceResult trace(const std::string& network) { return router_.trace(network); }

 private:
  static constexpr std::chrono::milliseconds kFlushTime{200};

  /// What the admin endpoint reads while the main thread reloads. Packets never need it.
  struct RunningConfig {
    std::shared_ptr<const config::Config> config;
    Interfaces interfaces;
    LifetimeStats lifetime;
  };

  /// The threads that will read, each with the lane picker that it lacks only the lanes for.
  using Readers = std::vector<std::pair<InterfaceDriver::Start, LanePicker>>;

  /// Everything that a config needs and that could have failed. Destroying it undoes it.
  struct Prepared {
    std::shared_ptr<const config::Config> config;
    InterfaceChange interfaces;
    Lanes::All lanes{};
    bool must_regroup = false;  // sessions may have to change their lanes or their drivers
    Readers readers{};
    PreparedRoutes routes{};
  };

  Prepared prepare(const std::shared_ptr<const config::Config>& config, const Interfaces& running);
  InterfaceChange prepare_drivers(const config::Config& config, const Interfaces& running, const PortSet& yielded);
  Readers prepare_readers(const Interfaces& interfaces);
  void commit(Prepared& prepared) noexcept;
  void complete(const Prepared& prepared);
  DriverId choose_driver_id(const config::Interface& interface);
  RunningInterface make_drivers(const config::Interface& interface, DriverId id);
  void install(Prepared& prepared);
  /// Gives the lanes the drivers, and returns the links among them.
  Links attach(const Interfaces& interfaces);
  static Lanes::HomeOf homes_of(const InterfaceChange& change);
  void start_reading(Readers& readers);
  void share_addresses(const Interfaces& interfaces);
  void follow_offload(const Interfaces& interfaces);
  void stop_reading(const Interfaces& interfaces, Duration drain_time);
  void end_sessions_of(const Interfaces& removed);
  void retire(const Interfaces& removed, Interfaces remaining);
  void log_last_sessions();

  /// What the lanes, the port picker and the log of this binary have counted.
  LaneStats read_counters();
  void snapshot(const RunningConfig& running, HandOver& state);
  /// Takes the place of commit() in an upgrade.
  void resume(Prepared& prepared) noexcept;
  void restore_sessions(const InterfaceChange& change);
  /// Whether this is an upgrade, and the first apply() is yet to end.
  [[nodiscard]] bool is_resuming() const { return !inherited_.interfaces.empty(); }

  Log& log_;
  /// The first apply() takes what is in it, and leaves it empty.
  HandOver inherited_;
  Scheduling scheduling_;
  BufferPool pool_;
  PortPicker ports_;
  DriverContext context_;
  SessionBudget budget_;
  BudgetUpdater budget_updater_;
  std::shared_ptr<const LocalAddresses> addresses_ = std::make_shared<LocalAddresses>();
  Router router_;
  offload::OffloadDriver offload_{log_};
  Lanes lanes_;
  Monitor<RunningConfig> running_{"running config"};
  DriverId last_driver_ = kExitDriver;
  std::atomic<bool> forwarding_{false};
};

}  // namespace mesagate
