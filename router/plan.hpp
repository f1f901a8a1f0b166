// What a lane asks the router about a flow, and the router's answer.
#pragma once

#include <tuple>
#include <variant>
#include <vector>

#include "config/config.hpp"
#include "drivers/driver.hpp"
#include "router/rotation.hpp"

namespace mesagate {

/// A client talking to an address of ours. Sessions are found by it.
/// A remote flow is one whose client talks to another gateway, which sends it on to us over a link.
struct Flow {
  [[nodiscard]] bool is_remote() const { return origin != GatewayId{}; }
  friend bool operator==(const Flow&, const Flow&) = default;

  DriverId driver{};  // the driver that holds the session's upstream sockets
  Address client{};
  Address local{};  // the address that the client sends to

  // Only a remote flow has these.
  std::uint16_t port_offset = 0;  // how far the client's port lies into the range that its gateway listens on
  GatewayId origin{};
  NetworkId network{};
};

/// An order, and not a hash, so that no choice of source addresses can make look-ups slow.
inline bool operator<(const Flow& one, const Flow& other) {
  const auto key = [](const Flow& flow) {
    return std::tie(flow.client, flow.local, flow.driver, flow.port_offset, flow.origin, flow.network);
  };
  return key(one) < key(other);
}

/// What the gateway reads of a flow's payloads in order to route them.
enum class Protocol : std::uint8_t { none, quic };

/// The server that a QUIC client has asked for, or an empty string if it has named none. It is unset if nobody has seen
/// the flow's handshake.
using ServerName = std::optional<std::string>;

/// A route's `rate_limit`.
struct RateLimit {
  friend bool operator==(const RateLimit&, const RateLimit&) = default;

  Duration period{};
  std::uint32_t count = 0;
  /// Tells the route from the others of its interface, also across reloads. It is 0 for the sum of them all.
  std::uint32_t route = 0;
  config::SourceBits source_bits = config::SourceBits::whole_address();
};

/// A route's other limits.
struct Limits : config::RouteLimits {
  friend bool operator==(const Limits&, const Limits&) = default;

  /// Tells the route from all others, also across reloads and upgrades.
  std::uint64_t route = 0;
};

/// How a route treats its sessions. A remote flow has no route here, and its requests bring `idle`, `replies`,
/// `dscp`, `protect` and `latency`.
struct RoutePolicy {
  [[nodiscard]] bool has_bandwidth() const { return limits && limits->bandwidth; }
  [[nodiscard]] bool limits_replies() const { return limits && (limits->bandwidth || limits->amplification); }
  [[nodiscard]] Prefix source_of(const Ip& ip) const {
    return limits ? limits->source_of(ip) : config::SourceBits().source_of(ip);
  }
  [[nodiscard]] LinkTreatment link_treatment() const { return {protect, dscp.has_value(), latency_ms}; }

  Duration idle{};
  std::optional<std::uint16_t> replies{};
  std::optional<std::uint8_t> dscp{};
  bool fragment = true;
  Protection protect = Protection::none;
  std::uint16_t latency_ms = 0;
  std::optional<RateLimit> rate_limit{};
  std::shared_ptr<TrafficCounters> traffic{};
  bool from_group = false;  // whether its interface listens to a group
  bool dns = false;
  bool tcp = false;
  std::shared_ptr<const Limits> limits{};  // null if the route has none of their keys
};

/// The upper six bits are the DSCP, and the lower two the ECN field, which is passed on (RFC 3168, section 5).
inline std::uint8_t with_dscp(std::uint8_t tos, std::optional<std::uint8_t> dscp) {
  constexpr unsigned kEcnBits = 0x03;
  return dscp ? static_cast<std::uint8_t>(unsigned{*dscp} << 2U | (tos & kEcnBits)) : tos;
}

struct NoDestination {
  DropReason reason = DropReason::no_host;
};

struct HostDestination {
  Address address{};
  UpstreamOptions socket{};
  config::ClientAddress client_address = config::ClientAddress::none;
  Lease<HostState> lease{};
  bool is_backup = false;        // if so, the flow leaves it when a preferred host comes back
  bool has_alternative = false;  // whether a new flow of the same client could get another host
  Duration reply_timeout{};
  bool refuses_flow = false;  // though it stays up. The session sets this, and the flow then leaves for a host on trial
};

/// The host for one TCP connection or one DNS query, or why there is none.
struct HostChoice {
  std::shared_ptr<HostState> state{};  // null if there is none
  Address address{};
  UpstreamOptions socket{};
  config::ClientAddress client_address = config::ClientAddress::none;
  DropReason drop_reason = DropReason::no_host;
};
/// The hosts that a connection or a query has tried already.
using TriedHosts = std::span<const HostState* const>;

/// All the hosts of a network with `balance: per-datagram`.
struct RotationDestination {
  Address wildcard{};  // it says which family the socket has; IPv6 serves both
  UpstreamOptions socket{};
  config::ClientAddress client_address = config::ClientAddress::none;
  Lease<const Rotation> lease{};
};

/// A multicast group or a broadcast address that one of our interfaces listens to.
struct GroupDestination {
  Address address{};
  DriverId driver{};
  std::uint32_t device = 0;
  bool transparent = false;  // whether datagrams keep their sender's address
  std::optional<std::uint8_t> ttl{};
};

/// Another gateway, which chooses the host.
struct GatewayDestination {
  GatewayId exit{};
  NeighbourId next_hop{};  // none while the route to the exit is held down
  std::uint16_t port_offset = 0;
};

/// How an upstream socket reaches a destination.
struct SocketTerms {
  Address address{};
  UpstreamOptions options{};
  config::ClientAddress client_address = config::ClientAddress::none;
};

/// Where one copy of a flow's datagrams goes. A route has one target for each network in its `to`.
struct Target {
  /// Calls the case that takes the destination's kind. Code that treats the kinds differently goes through this, and
  /// has no case for `auto`, so that it stops compiling when a kind is added.
  template <class... Cases>
  [[nodiscard]] auto visit(Cases... cases) const {
    struct All : Cases... {
      using Cases::operator()...;
    };
    return std::visit(All{cases...}, destination);
  }
  /// It is empty for the kinds that no socket leads to.
  [[nodiscard]] SocketTerms socket() const;
  /// For code that concerns one kind alone. Null if the destination is of another.
  template <class Destination>
  [[nodiscard]] const Destination* as() const {
    return std::get_if<Destination>(&destination);
  }
  /// Null unless the destination is a host.
  [[nodiscard]] HostState* host() const {
    const auto* chosen = as<HostDestination>();
    return chosen != nullptr ? chosen->lease.get() : nullptr;
  }
  /// Null unless the destination is a rotation.
  [[nodiscard]] const Rotation* rotation() const {
    const auto* all = as<RotationDestination>();
    return all != nullptr ? all->lease.get() : nullptr;
  }
  /// The host that datagrams to this address go to, or null.
  [[nodiscard]] HostState* host_at(const Address& address) const {
    if (rotation() == nullptr) return host();
    const Rotation::Member* member = rotation()->find(address);
    return member != nullptr ? member->state.get() : nullptr;
  }

  NetworkId network{};
  std::variant<NoDestination, HostDestination, GroupDestination, GatewayDestination, RotationDestination> destination{};
  bool returns_replies = false;  // whether its replies go to the client; those of a mere copy do not
};

inline SocketTerms Target::socket() const {
  using AcceptsFrom = UpstreamOptions::AcceptsFrom;
  return visit(
      [](const HostDestination& one) {
        return SocketTerms{one.address, one.socket, one.client_address};
      },
      [](const RotationDestination& all) {
        return SocketTerms{all.wildcard, all.socket, all.client_address};
      },
      [](const GroupDestination& group) {
        const AcceptsFrom from = group.transparent ? AcceptsFrom::nobody : AcceptsFrom::anyone;
        return SocketTerms{
            group.address,
            {.accepts_from = from, .transparent = group.transparent, .device = group.device, .ttl = group.ttl}};
      },
      [](const GatewayDestination&) { return SocketTerms{}; }, [](const NoDestination&) { return SocketTerms{}; });
}

/// Where a flow's datagrams end up: at a host of one of our networks, or at another gateway that has the network.
struct Place {
  static Place of(const Target& target) {
    const auto* gateway = target.as<GatewayDestination>();
    return {target.network, target.socket().address, gateway != nullptr ? gateway->exit : GatewayId{}};
  }
  friend bool operator==(const Place&, const Place&) = default;

  NetworkId network{};
  Address host{};
  GatewayId exit{};
};

/// What a new flow's payloads have shown about where it belongs.
struct Findings {
  friend bool operator==(const Findings&, const Findings&) = default;

  ServerName server_name{};
  /// The flow goes there if its route allows, as if it were there already.
  std::optional<Place> place{};
};

/// The targets that a flow has now. The router keeps a flow on them if it can.
using CurrentTargets = std::span<const Target* const>;

/// Whether a flow's datagrams reach many listeners, so that another relay could send them round again.
enum class EchoRisk : std::uint8_t {
  none,
  shared_answer,  // answers go to the whole group, as in mDNS
  own_answer,     // the client expects answers at a port of its own, as in SSDP
};

struct Plan {
  RoutePolicy policy{};
  std::vector<Target> targets{};
  EchoRisk echo_risk = EchoRisk::none;
  Protocol protocol = Protocol::none;
  /// If not, the route's requests need no session. One from before the route changed is retired.
  bool takes_requests = true;
  NeighbourId reply_hop{};  // the next hop towards a remote flow's own gateway
};

}  // namespace mesagate
