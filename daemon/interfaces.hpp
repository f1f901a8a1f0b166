// The running interfaces, and the first half of a reload: everything that can fail, done beside the running ones.
#pragma once

#include "dispatcher/forwarder.hpp"
#include "drivers/interface_driver.hpp"
#include "drivers/link/link.hpp"

namespace mesagate {

struct RunningInterface {
  [[nodiscard]] PacketStats stats() const;
  /// The exit is in no config and listens nowhere. It holds the upstream sockets of the flows that other gateways send.
  [[nodiscard]] bool is_exit() const { return id == kExitDriver; }
  /// The flows of links and of the exit get their classes at other gateways, and not from our routes.
  [[nodiscard]] bool carries_any_class() const { return link || is_exit(); }

  config::Interface settings;
  DriverId id{};
  std::vector<std::shared_ptr<InterfaceDriver>> drivers{};  // one for each shard, or one for all
  std::shared_ptr<link::Link> link{};
  SourceClasses classes{};
  std::uint32_t device = 0;
  /// What it counted before the last upgrade.
  PacketStats inherited_stats{};
  /// What an interface with `wait` lacks. It has no drivers until then, and is made anew by each apply().
  std::string waiting_for{};
};

using Interfaces = std::vector<RunningInterface>;

/// Destroying it undoes it.
struct InterfaceChange {
  Interfaces next;  // in the config's order
  Interfaces added;
  Interfaces removed;
  std::vector<InterfaceDriver::Commit> commits;
  bool changes_classes = false;  // of an interface that stays
  /// For each running interface that gives up ports, the places in `next` of those that get some.
  std::multimap<DriverId, std::size_t> port_moves;
};

using MakeDrivers = std::function<RunningInterface(const config::Interface&)>;

/// An interface keeps its drivers, and so its flows, if it listens where a running one does, whatever its name.
/// `yielded` are ports that sessions hold, but let listeners bind. Throws ListenError with the position of the
/// interface that failed.
InterfaceChange prepare_interfaces(const config::Config& config, const Interfaces& running,
                                   const MakeDrivers& make_drivers, const PortSet& yielded,
                                   ListenerDescriptors* inherited);

/// A device forgets its groups when it leaves the network namespace, but may come back with the same number, and then
/// its sockets stay. Call whenever a device has changed.
void rejoin_groups(const Interfaces& interfaces, Log& log);

}  // namespace mesagate
