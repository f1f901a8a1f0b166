// The local ports that sessions may use: the kernel's ephemeral range, less the ports that the machine reserves and
// those that the config gives another use. One thread at a time changes the set, while any may draw from it.
#pragma once

#include <atomic>

#include "crypto/primitives.hpp"
#include "drivers/kept_ports.hpp"
#include "drivers/resting_ports.hpp"
#include "net/udp_socket.hpp"

namespace mesagate {

/// Reads a list as the kernel prints it, such as "53,27000-27100".
PortSet parse_port_list(const std::string& text);
/// `net.ipv4.ip_local_reserved_ports`, which applies to IPv6 too.
PortSet read_reserved_ports();
/// `net.ipv4.ip_local_port_range`, which does as well, less the reserved ports.
PortSet read_ephemeral_ports();
/// The ports of all UDP sockets in this network namespace, or nothing if the kernel will not tell.
std::optional<PortSet> read_ports_in_use();

/// How many of the `available` ports sessions may have. The others are left to the rest of the machine.
std::uint32_t ports_for_sessions(std::uint32_t available);

class PortPicker {
 public:
  /// `reserved` are the ports among `ephemeral` that sessions must leave alone.
  void set(const PortSet& ephemeral, const PortSet& reserved);

  /// If not, which is usual, the kernel's own choice of a port is right.
  [[nodiscard]] bool has_reserved() const { return has_reserved_.load(std::memory_order_relaxed); }
  [[nodiscard]] bool is_reserved(std::uint16_t port) const { return use_of(port) == Use::reserved; }
  /// Binds the socket to an unpredictable port that is not reserved, on `source` or else on all addresses. Returns 0 or
  /// an errno, which is EAGAIN if no port is free. If all free ports rest, it takes one that has rested long.
  [[nodiscard]] int bind(const UdpSocket& socket, const std::optional<Ip>& source = {});
  /// Whether to keep a port that the kernel has drawn. If not, bind() is likely to find one that has rested longer.
  [[nodiscard]] bool accepts(std::uint16_t port);

  /// How often a port was taken while it should have rested.
  [[nodiscard]] std::uint64_t reused_early() const { return reused_early_.load(std::memory_order_relaxed); }

  /// All that rest, the clients' own too.
  [[nodiscard]] std::vector<std::uint16_t> list_resting(Clock::time_point now) const;

  RestingPorts resting;
  KeptPorts kept{resting};

 private:
  enum class Use : std::uint8_t { none, sessions, spare, reserved };
  [[nodiscard]] Use use_of(std::uint16_t port) const { return uses_[port].load(std::memory_order_relaxed); }
  [[nodiscard]] std::uint32_t rest_left(std::uint16_t port, Clock::time_point now) const {
    return std::max(resting.rest_left(port, now), kept.is_in_use() ? kept.resting.rest_left(port, now) : 0);
  }
  /// Of up to `candidates` random ports, the first that is ready or else the one that has rested longest.
  std::optional<std::uint16_t> draw(int candidates, bool may_be_spare, Clock::time_point now);

  // All are relaxed: a socket that is opened during a change is checked again by the review that follows it.
  std::vector<std::atomic<Use>> uses_ = std::vector<std::atomic<Use>>(PortSet().size());
  std::atomic<bool> has_reserved_{false};
  std::atomic<std::uint64_t> draws_{0};
  std::atomic<std::uint64_t> reused_early_{0};
  Hasher hasher_ = Hasher::secret();
};

}  // namespace mesagate
