// A driver as the daemon sees it: something to start, reconfigure and stop. These calls come from one thread at a time.
#pragma once

#include <functional>
#include <map>
#include <stdexcept>

#include "config/config.hpp"
#include "drivers/driver.hpp"
#include "net/kernel_tables.hpp"
#include "packet/buffer_pool.hpp"
#include "packet/lane_picker.hpp"

namespace mesagate {

/// What all drivers of a daemon share.
struct DriverContext {
  Log& log;
  BufferPool& pool;
  PortPicker& ports;
  int upstream_descriptor_limit;  // upstream sockets stay below this number, which leaves some for reloads and the
                                  // resolver
  /// The config's `gso`. Copies of the context share it, so a reload reaches every driver.
  std::shared_ptr<std::atomic<bool>> gso = std::make_shared<std::atomic<bool>>(true);
  std::shared_ptr<capture::Tap> tap = std::make_shared<capture::Tap>();
};

/// Says what cannot be listened on, why, and what to do about it.
class ListenError : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Names a listening socket across an upgrade.
struct ListenerName {
  friend auto operator<=>(const ListenerName&, const ListenerName&) = default;  // NOLINT(*-use-nullptr)

  std::string interface;
  std::uint16_t port = 0;
  std::uint8_t slot = 0;
};
using ListenerDescriptors = std::map<ListenerName, int>;

/// How a driver's sockets come by their addresses.
struct BindOptions {
  std::string gateway_name{};
  bool take_over = false;  // a driver that is yielding its ports may still hold the address
  std::uint8_t slot = 0;   // its place among the sockets that share each port; they bind in this order
  std::uint8_t slots = 1;
  ListenerDescriptors* inherited = nullptr;  // whoever takes one removes it
  ListenerDescriptors taken_over{};          // of running interfaces whose ports this one gets; they stay theirs
  std::vector<PortRange> given_away{};       // the ports whose sockets other interfaces take over from this one
  const PortSet* yielded = nullptr;          // the ports that sessions hold, but are yielding
};

class InterfaceDriver : public Driver {
 public:
  /// Makes a prepared change take effect, and cannot fail. Destroying it uncalled undoes the preparation.
  using Commit = std::function<void()>;

  /// Opens the sockets that `interface` needs and this driver lacks; throws ListenError.
  virtual Commit prepare(const config::Interface& interface, const BindOptions& bind_options) = 0;
  /// Lets other sockets bind beside the listeners, or no longer.
  virtual void yield_ports(bool yielding) = 0;
  /// Call whenever a device or an address of the machine has changed.
  virtual void follow_addresses(const std::shared_ptr<const LocalAddresses>& addresses) = 0;
  virtual void list_listeners(const std::string& interface, ListenerDescriptors& into) = 0;
  /// For an upgrade, once stopped: the kernel's drops that the successor will count again with the sockets.
  virtual std::uint64_t counted_kernel_drops() = 0;

  /// Starts reading, or starts again after a stop, and cannot fail.
  using Start = std::function<void(LanePicker)>;
  /// Makes the thread that will read. Throws std::system_error.
  virtual Start prepare_start(Priority priority) = 0;
  /// Stops reading, after what the kernel already holds or at the deadline. Sending goes on.
  virtual void stop(Clock::time_point drain_until) = 0;
  /// Waits for queued sends until the deadline, and drops the rest.
  virtual void flush(Clock::time_point deadline) = 0;

  /// For any thread.
  virtual PacketStats stats() = 0;
};

}  // namespace mesagate
