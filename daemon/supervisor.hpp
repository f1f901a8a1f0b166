// Tells systemd how the daemon is doing (sd_notify). Without NOTIFY_SOCKET in the environment it does nothing.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include "drivers/descriptor.hpp"
#include "packet/notation.hpp"

namespace mesagate {

class Supervisor {
 public:
  /// Reads the environment, so make it before any thread starts.
  Supervisor();

  void ready(std::string_view summary) const;
  /// Must be followed by ready(), however the reload ends.
  void reloading() const;
  void stopping() const { send("STOPPING=1"); }
  void alive() const { send("WATCHDOG=1"); }

  /// How often alive() must be called, if at all.
  [[nodiscard]] std::optional<Duration> watchdog_period() const { return watchdog_period_; }

 private:
  void send(std::string_view message) const;

  Descriptor socket_;
  sockaddr_un address_{AF_UNIX, {}};
  socklen_t length_ = 0;
  std::optional<Duration> watchdog_period_;
};

}  // namespace mesagate
