// The running interfaces, and the first half of a reload: everything that can fail, done beside the running ones.
#pragma once

#include "daemon/driver_set.hpp"
#include "dispatcher/lanes.hpp"
#include "drivers/link/link.hpp"

namespace mesagate {

struct RunningInterface {
  config::Interface settings;
  DriverSet drivers;
  std::shared_ptr<link::Link> link{};
  std::uint32_t device = 0;
  /// What an interface with `wait` lacks. It has no drivers until then, and is made anew with each config.
  std::string waiting_for{};
};

using Interfaces = std::vector<RunningInterface>;
/// For each running interface that gives up ports, the places in the new config of those that get some.
using PortMoves = std::multimap<DriverId, std::size_t>;

/// Destroying it undoes it.
struct InterfaceChange {
  Interfaces next;  // in the config's order
  DriverSets added;
  DriverSets removed;
  std::vector<InterfaceDriver::Commit> commits;
  bool changes_classes = false;  // of an interface that stays
  PortMoves port_moves;
};

using MakeDrivers = std::function<RunningInterface(const config::Interface&)>;

/// An interface keeps its drivers, and so its flows, if it listens where a running one does, whatever its name.
/// `yielded` are ports that sessions hold, but let listeners bind. Throws ListenError with the position of the
/// interface that failed.
InterfaceChange prepare_interfaces(const config::Config& config, const Interfaces& running,
                                   const MakeDrivers& make_drivers, const PortSet& yielded,
                                   ListenerDescriptors* inherited);

/// A flow belongs to the interface that now listens on its address, and in the lane of its route's priority.
/// The arguments must outlive the result.
Lanes::HomeOf homes_in(const Interfaces& next, const PortMoves& port_moves);

/// Whether a device has been made anew or something awaited has come, so that the config must be applied again.
bool must_bind_again(const Interfaces& interfaces);

/// A device forgets its groups when it leaves the network namespace, but may come back with the same number, and then
/// its sockets stay. Call whenever a device has changed.
void rejoin_groups(const Interfaces& interfaces, Log& log);

}  // namespace mesagate
