// A checked configuration, as plain values. Addresses written in routes have become interfaces and networks of their
// own, named by the address, so the rest of the daemon sees only names.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "log/log.hpp"
#include "packet/notation.hpp"

namespace mesagate::config {

/// Counted from 1. Line 0 means that there is no position.
struct Position {
  int line = 0;
  int column = 0;
  friend auto operator<=>(const Position&, const Position&) = default;  // NOLINT(*-use-nullptr)
};

struct Limits {
  std::uint32_t sessions = 65536;
  std::uint64_t memory = 64U << 20U;
};

enum class InterfaceType : std::uint8_t { udp };

struct Interface {
  std::string name{};
  Position position{};
  InterfaceType type = InterfaceType::udp;
  HostPorts listen{};
};

struct Host {
  HostPorts address{};
  Position position{};
};

struct Network {
  std::string name{};
  std::vector<Host> hosts{};
  Duration resolve = std::chrono::seconds(30);
};

struct Route {
  std::string from{};
  std::vector<Prefix> source{};  // empty: anyone
  std::vector<std::string> to{};
  Duration idle = std::chrono::seconds(60);
  std::optional<std::uint16_t> replies{};  // unset: no limit
  std::optional<std::uint8_t> dscp{};      // unset: keep
  Position position{};
};

struct Config {
  std::string file{};  // for messages
  std::string name{};
  std::optional<Address> admin{};
  Position admin_position{};
  LogSettings log{};
  Limits limits{};
  std::vector<Interface> interfaces{};
  std::vector<Network> networks{};
  std::vector<Route> routes{};
};

/// Whether the two cannot both be bound.
bool overlap(const Interface& one, const Interface& other);

}  // namespace mesagate::config
