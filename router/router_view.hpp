// What the lanes see of the router: the forwarding table's monitor, and the few tables that all lanes share.
#pragma once

#include "router/filters/datagram_filters.hpp"
#include "router/filters/session_limiter.hpp"
#include "router/forwarding_table.hpp"
#include "router/quic/known_connections.hpp"

namespace mesagate {

class RouterView {
 public:
  Monitor<ForwardingTable>& table() { return table_; }
  [[nodiscard]] const TableGeneration& generation() const { return generation_; }
  DatagramFilters& filters() { return filters_; }
  SessionLimiter& session_limiter() { return session_limiter_; }
  KnownConnections& known_connections() { return known_connections_; }
  [[nodiscard]] GatewayId self() const { return self_; }

 protected:
  explicit RouterView(GatewayId self) : self_(self) {}

 private:
  GatewayId self_;
  TableGeneration generation_;
  Monitor<ForwardingTable> table_{"router", generation_};
  DatagramFilters filters_;
  SessionLimiter session_limiter_;
  KnownConnections known_connections_;
};

}  // namespace mesagate
