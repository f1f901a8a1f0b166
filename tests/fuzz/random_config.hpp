// The configs of the fuzz target `forwarder`. Any bytes give a valid one, and one changed byte changes one setting.
#pragma once

#include "config/config.hpp"

namespace mesagate::fuzz {

struct RandomConfig {
  using Choices = std::array<std::uint8_t, 47>;
  /// The listener "in" has this port and the next.
  static constexpr std::uint16_t kPort = 443;
  /// The hosts of the network that gets only copies have this port, and no other host has.
  static constexpr std::uint16_t kCopyPort = 9;

  explicit RandomConfig(const Choices& choices);

  /// The most requests of one address that the rate limits let pass in this time. Nothing if some route has no limit.
  [[nodiscard]] std::optional<std::uint64_t> most_requests_in(Duration time) const;

  /// Its routes lead to its own networks "one" and "two", and to "far", which only other gateways offer.
  std::shared_ptr<const config::Config> config;
  std::optional<Ip> banned;
  std::uint32_t sockets = 0;  // how many upstream sockets the machine allows
};

}  // namespace mesagate::fuzz
