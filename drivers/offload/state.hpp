// Whether the kernel carries a flow, or why it does not. docs/offload.md explains each reason to users.
#pragma once

#include <cstdint>
#include <string_view>

namespace mesagate::offload {

enum class State : std::uint8_t {
  offloaded,
  off,          // the config names no device
  unavailable,  // the program could not be loaded
  too_short,    // the flow has not shown yet that it lasts, or has fallen silent

  // The flow needs user space.
  link,
  copies,
  group,
  per_datagram,
  no_host,
  proxy_header,
  transparent,
  follow_port,
  source_port,
  rate_limit,
  bandwidth,
  amplification,
  replies,
  families,
  quic,
  capture,

  // The kernel would treat the flow's datagrams otherwise than the program does.
  address,
  route,
  device,
  neighbour,
  nat,
  ipsec,

  table_full,
  conntrack,  // its entry has been lost, or cannot be found

  // The flow has rules, but the kernel does not carry it.
  waiting,  // not yet
  unseen,   // its datagrams reach the sockets without passing the program
};

/// The state's name in the list of sessions.
std::string_view name_of(State state);

}  // namespace mesagate::offload
