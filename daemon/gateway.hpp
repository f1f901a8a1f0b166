// Wires drivers, lanes and router together, and moves them from one config to the next.
#pragma once

#include "daemon/interfaces.hpp"
#include "daemon/status.hpp"
#include "dispatcher/lane.hpp"
#include "router/router.hpp"

namespace mesagate {

class Gateway {
 public:
  /// Takes from `config` what only a restart can change. Forwards nothing until apply().
  Gateway(Log& log, const config::Config& config);
  Gateway(const Gateway&) = delete;
  Gateway& operator=(const Gateway&) = delete;
  ~Gateway();

  // For the main thread.
  /// Applies all of the config, or throws and changes nothing.
  void apply(config::Config config);
  void count_reload(bool done);
  /// Forwards what has already arrived, and closes every socket.
  void shut_down();

  /// For any thread.
  Status status();

 private:
  /// What the admin endpoint reads while the main thread reloads. Packets never need it.
  struct Wiring {
    std::shared_ptr<const config::Config> config;
    Interfaces interfaces;
    Books retired;  // of the interfaces that are gone
    std::uint64_t reloads = 0;
    std::uint64_t failed_reloads = 0;
  };

  RunningInterface make_driver(const config::Interface& interface);
  void stop_reading(const Interfaces& interfaces);
  void retire(const Interfaces& removed, Interfaces remaining);

  Log& log_;
  Pool pool_;
  DriverContext context_;
  SessionBudget budget_;
  Router router_;
  Lane lane_;
  Monitor<Wiring> wiring_{"wiring"};
  std::uint32_t last_driver_ = 0;
};

}  // namespace mesagate
