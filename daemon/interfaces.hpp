// The running interfaces, and the first half of a reload: everything that can fail, done beside the running ones.
#pragma once

#include "drivers/interface_driver.hpp"

namespace mesagate {

struct RunningInterface {
  config::Interface settings;
  DriverId id{};
  std::shared_ptr<InterfaceDriver> driver;
};

using Interfaces = std::vector<RunningInterface>;

/// Destroying it undoes it.
struct InterfaceChange {
  Interfaces next;  // in the config's order
  Interfaces added;
  Interfaces removed;
  std::vector<InterfaceDriver::Commit> commits;
};

using MakeDriver = std::function<RunningInterface(const config::Interface&)>;

/// An interface keeps its driver, and so its flows, if it listens where a running one does, whatever its name.
/// Throws ListenError with the position of the interface that failed.
InterfaceChange prepare_interfaces(const config::Config& config, const Interfaces& running,
                                   const MakeDriver& make_driver);

}  // namespace mesagate
