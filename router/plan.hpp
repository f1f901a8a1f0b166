// What a lane asks the router about a flow, and the answer that it keeps with the session.
#pragma once

#include <memory>
#include <vector>

#include "config/config.hpp"
#include "packet/books.hpp"
#include "packet/ids.hpp"

namespace mesagate {

/// A client talking to one of our addresses.
struct Flow {
  friend bool operator==(const Flow&, const Flow&) = default;

  DriverId driver{};
  Address client{};
  Address local{};
};

/// How a route treats its sessions.
struct Policy {
  Duration idle{};
  std::optional<std::uint16_t> replies{};
  std::optional<std::uint8_t> dscp{};
};

/// Where one copy of the flow's datagrams goes.
struct Target {
  Address host{};
  std::optional<Drop> refusal{};  // why it goes nowhere for now
};

struct Plan {
  std::uint64_t generation = 0;  // of the table that made it; the plan holds until that changes
  Policy policy{};
  std::vector<Target> targets{};
};

}  // namespace mesagate
