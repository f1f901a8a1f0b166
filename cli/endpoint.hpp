// Where a command that only reads finds the daemon's pages.
#pragma once

#include "base/parse.hpp"

namespace mesagate::client {

struct Endpoint {
  HostPorts address;
  /// Unless it is empty, the control socket at this path is asked instead.
  std::string control{};
  /// A control socket that is asked if it exists and nothing listens at the address. It may be empty.
  std::string fallback{};
};

}  // namespace mesagate::client
