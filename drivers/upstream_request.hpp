// What a session asks of an upstream socket.
#pragma once

#include <vector>

#include "net/outbound.hpp"
#include "packet/ids.hpp"

namespace mesagate {

struct UpstreamOptions {
  /// Whose replies the socket takes. It is `anyone` for a socket that sends to a group or a broadcast address.
  /// With `several_hosts` the driver passes on all replies and ICMP errors, and the session sorts them out. It is
  /// `nobody` for a transparent socket to a group.
  enum class AcceptsFrom : std::uint8_t { host_and_port, host, anyone, several_hosts, nobody };
  friend bool operator==(const UpstreamOptions&, const UpstreamOptions&) = default;
  [[nodiscard]] bool hears_errors() const {
    return accepts_from != AcceptsFrom::anyone && accepts_from != AcceptsFrom::nobody;
  }
  /// Whether the socket is connected to its one host, so that the kernel turns all other senders away.
  [[nodiscard]] bool is_connected() const { return accepts_from == AcceptsFrom::host_and_port; }
  [[nodiscard]] bool wants_client_port() const { return transparent || keeps_client_port; }
  /// Whether the network's `source_port` is other than `random`. Other sessions may then be on the same port.
  [[nodiscard]] bool has_chosen_port() const { return keeps_client_port || fixed_port != 0; }
  /// With `follow_port` the socket cannot be connected, so the driver must turn other machines away itself. And a
  /// socket on a client's port may have caught another host's datagram in the moment before it was connected.
  [[nodiscard]] bool turns_away(const Address& sender, const Address& host) const {
    return accepts_from == AcceptsFrom::host ? sender.ip != host.ip
                                             : keeps_client_port && is_connected() && sender != host;
  }
  [[nodiscard]] Outbound outbound() const { return {source, device, mark}; }

  AcceptsFrom accepts_from = AcceptsFrom::host_and_port;
  bool transparent = false;  // whether it sends from the client's address
  std::uint32_t device = 0;
  std::uint32_t mark = 0;
  std::optional<Ip> source{};         // the address of ours that it sends from, if that is not left to the kernel
  bool keeps_client_port = false;     // where that is free
  std::uint16_t fixed_port = 0;       // which all flows of the network share
  std::optional<std::uint8_t> ttl{};  // of the interface whose group it sends to
};

struct UpstreamRequest {
  SessionId session{};
  Address host{};
  Address client{};
  UpstreamOptions options{};
  std::vector<int> siblings{};  // the session's other transparent sockets, which may hold the client's port
  // Clients behind different interfaces or gateways may have the same address.
  DriverId driver{};
  GatewayId origin{};
};

}  // namespace mesagate
