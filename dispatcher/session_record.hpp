// A session as plain values, for listing it and for handing it over in an upgrade.
#pragma once

#include "dispatcher/eviction.hpp"
#include "drivers/offload/state.hpp"
#include "router/plan.hpp"

namespace mesagate {

struct LegRecord {
  enum class Kind : std::uint8_t { nowhere, host, group, gateway, rotation };
  friend bool operator==(const LegRecord&, const LegRecord&) = default;

  NetworkId network{};
  Kind kind = Kind::nowhere;
  Address address{};  // of the host or the group
  GatewayId exit{};

  // The upstream socket, if the leg has one.
  int descriptor = -1;
  UpstreamOptions options{};
  std::uint16_t followed_port = 0;  // the host's port in use, which `follow_port` may have changed
  bool used = false;                // whether a datagram has been sent on it

  // With these the leg can be used before the routes are loaded.
  config::ClientAddress client_address = config::ClientAddress::none;
  NeighbourId next_hop{};
  std::uint16_t port_offset = 0;
  bool copy_replies = false;  // whether its replies go to the client, though it is not the first leg
};

struct SessionRecord {
  friend bool operator==(const SessionRecord&, const SessionRecord&) = default;

  Flow flow{};
  SessionId id{};
  SessionId origin_id{};
  Duration idle{};
  std::optional<std::uint16_t> replies{};
  std::int64_t replies_due = 0;
  Activity activity{};
  std::vector<LegRecord> legs{};
  bool on_probation = false;
  ServerName server_name{};
  Blob connection_id{};  // the one that its QUIC server chose, if that is known
  TrafficStats traffic{};
  offload::State offload = offload::State::off;  // only for listing
  Protection protect = Protection::none;
  std::uint16_t latency_ms = 0;

  /// If not, the rest of its plan follows, and it can forward before the routes are loaded.
  bool needs_routes = true;
  std::optional<std::uint8_t> dscp{};
  bool fragment = true;
  std::optional<RateLimit> rate_limit{};
  std::optional<Limits> limits{};
  NeighbourId reply_hop{};

  // A session that may carry QUIC is inspected, and may know more ids than `connection_id`.
  bool is_inspected = false;
  std::vector<Blob> other_connection_ids{};
  std::vector<Blob> client_connection_ids{};

  bool is_retired = false;  // it takes no more requests, and only waits for its last replies
};

}  // namespace mesagate
