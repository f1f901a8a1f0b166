// A flow that has no session yet, because its QUIC packets must first show where it belongs.
#pragma once

#include <tuple>

#include "dispatcher/held_datagrams.hpp"
#include "dispatcher/quic/quic_session.hpp"
#include "packet/envelope.hpp"
#include "router/forwarding_table.hpp"

namespace mesagate {

struct NewFlow {
  std::optional<Plan> plan(ForwardingTable& table) const {
    return host ? table.plan_with_host(flow, *host, server_name) : table.plan(flow, {}, server_name);
  }
  [[nodiscard]] QuicSession session_state(bool balances_quic) const {
    return {server_name, connection, balances_quic && !connection, server_name == ""};
  }

  Flow flow{};
  /// Its requests. After a search the flow has its session already, and these are the host's replies.
  HeldDatagrams datagrams{};
  std::optional<Envelope> envelope{};
  ServerName server_name{};
  // A flow that carries on a connection has its host, and perhaps the entry by which that was found.
  std::optional<QuicHost> host{};
  KnownConnections::Handle connection{};
};

/// An order, and not a hash, so that no choice of source addresses can make look-ups slow.
struct FlowOrder {
  bool operator()(const Flow& one, const Flow& other) const {
    const auto key = [](const Flow& flow) {
      return std::tie(flow.client, flow.local, flow.driver, flow.port_offset, flow.origin, flow.network);
    };
    return key(one) < key(other);
  }
};

}  // namespace mesagate
