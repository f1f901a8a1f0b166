// The rules that make the TC program send what a session's sockets would send.
#pragma once

#include <array>

#include "base/address.hpp"
#include "drivers/offload/bpf/maps.h"
#include "packet/ids.hpp"

namespace mesagate::offload {

/// One side of a flow: what a socket of the gateway sends from and to, and how that socket is set.
struct Side {
  Address local{};
  Address remote{};
  std::uint32_t device = 0;  // that the socket is bound to, if any
  std::uint32_t mark = 0;
};

/// The way that the kernel has for one side's datagrams.
struct KernelRoute {
  std::uint32_t device = 0;
  Ip next_hop{};
  std::uint32_t mtu = 0;
  std::uint8_t hop_limit = 0;
};

/// What the config asks of the packets that leave.
struct HeaderPolicy {
  friend bool operator==(const HeaderPolicy&, const HeaderPolicy&) = default;

  std::optional<std::uint8_t> dscp{};
  bool fragment = true;
  bool trains = true;
  bool passes_up_handshakes = false;  // whether the packets of QUIC handshakes are left to the sockets
};

inline constexpr std::array kDirections{Direction::requests, Direction::replies};

class RewriteRules {
 public:
  /// All four addresses are of one family. Each side's datagrams must come in by the device that leads back to it.
  RewriteRules(const Side& client, const KernelRoute& to_client, const Side& host, const KernelRoute& to_host,
               const HeaderPolicy& policy);
  friend bool operator==(const RewriteRules& one, const RewriteRules& other);

  [[nodiscard]] bool is_ipv6() const { return !client_.remote.ip.is_v4(); }
  [[nodiscard]] const Side& client() const { return client_; }
  [[nodiscard]] const Side& host() const { return host_; }
  [[nodiscard]] const FlowKey& key(Direction direction) const {
    return direction == Direction::requests ? request_key_ : reply_key_;
  }
  /// Its slot is left for the table to fill in.
  [[nodiscard]] const FlowRule& rule(Direction direction) const {
    return direction == Direction::requests ? requests_ : replies_;
  }
  [[nodiscard]] std::array<Ip, 2> next_hops() const;

 private:
  Side client_;
  Side host_;
  FlowKey request_key_;
  FlowKey reply_key_;
  FlowRule requests_;
  FlowRule replies_;
};

}  // namespace mesagate::offload
