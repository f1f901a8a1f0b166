// What the main thread waits for. Signals come through only during next(), so every thread that the main thread
// starts inherits a mask that keeps them out, and one that comes during an upgrade waits for the new binary.
#pragma once

#include <memory>

#include "base/parse.hpp"
#include "monitor/clock.hpp"

namespace mesagate {

/// The most urgent comes first.
enum class Event : std::uint8_t { stop, reload, upgrade, devices_changed, watchdog, control };

class Events {
 public:
  explicit Events(std::optional<Duration> watchdog_period);
  Events(const Events&) = delete;
  Events& operator=(const Events&) = delete;
  ~Events();

  /// Reports changes of devices and addresses from now on. Throws std::system_error.
  void watch_devices();
  /// Event::control comes while this descriptor is readable. It must stay open for as long as next() is called.
  void watch_control(int descriptor);
  /// Event::control also comes at this deadline.
  Event next(Clock::time_point control_deadline);

 private:
  class Sources;
  std::unique_ptr<Sources> sources_;
};

/// Holds back the signals that the daemon handles, so that one which comes during start-up waits rather than kills.
/// Call before any thread starts.
void hold_signals();

}  // namespace mesagate
