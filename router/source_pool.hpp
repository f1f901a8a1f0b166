// How traffic to a network's hosts leaves this machine: its `bind`, `device` and `mark`, as they apply just now.
#pragma once

#include "config/config.hpp"
#include "net/outbound.hpp"

namespace mesagate {

struct SourcePool {
  friend bool operator==(const SourcePool&, const SourcePool&) = default;

  /// Asks the kernel for the device's number, and which of the addresses the machine has.
  static SourcePool of(const config::Network& network);

  /// Whether there is a source address in the family of this host. With no addresses, the kernel finds one.
  [[nodiscard]] bool can_reach(const Ip& host) const;
  /// Asks the kernel whether the machine now lacks all the addresses in the family of this host.
  [[nodiscard]] bool lacks_address_for(const Ip& host) const;
  /// Chooses the address by the client's, and alike on every machine that has the same addresses.
  [[nodiscard]] Outbound for_client(const Ip& host, const Ip& client) const;
  /// Successive turns take the addresses of the host's family in rotation.
  [[nodiscard]] Outbound towards(const Ip& host, std::uint64_t turn = 0) const;

  std::vector<Ip> addresses{};
  std::uint32_t device = 0;
  std::uint32_t mark = 0;
  bool has_none = false;  // of the addresses in `bind`
};

}  // namespace mesagate
