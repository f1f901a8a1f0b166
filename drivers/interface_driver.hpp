// A driver as the daemon sees it: something to start, reconfigure and stop. These calls come from one thread at a time.
#pragma once

#include <functional>
#include <stdexcept>

#include "config/config.hpp"
#include "drivers/driver.hpp"
#include "packet/inbox.hpp"
#include "packet/pool.hpp"

namespace mesagate {

/// What all drivers of a daemon share.
struct DriverContext {
  Log& log;
  Pool& pool;
  int channel_descriptor_limit;  // channels stay below this number, which leaves some for reloads and the resolver
};

/// Says what cannot be listened on, why, and what to do about it.
class ListenError : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

class InterfaceDriver : public Driver {
 public:
  /// Makes a prepared change take effect, and cannot fail. Destroying it uncalled undoes the preparation.
  using Commit = std::function<void()>;

  /// Opens the sockets that `interface` needs and this driver lacks; throws ListenError. With `take_over`, an address
  /// may be bound although a driver that is yielding its ports still holds it.
  virtual Commit prepare(const config::Interface& interface, bool take_over) = 0;
  virtual void yield_ports(bool yielding) = 0;

  virtual void start(Inbox& inbox) = 0;
  /// Stops reading, after what the kernel already holds or at the deadline. Sending goes on.
  virtual void stop(Clock::time_point drain_until) = 0;
  /// Waits for queued sends until the deadline, and drops the rest.
  virtual void flush(Clock::time_point deadline) = 0;

  /// For any thread.
  virtual Books books() = 0;
};

}  // namespace mesagate
