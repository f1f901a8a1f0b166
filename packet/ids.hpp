// The identifiers that cross folder boundaries. None is ever reused while the daemon runs, and 0 means none.
#pragma once

#include <cstddef>
#include <cstdint>

#include "crypto/primitives.hpp"

namespace mesagate {

enum class DriverId : std::uint32_t {};
/// A session's own socket to one host.
enum class UpstreamId : std::uint64_t {};
/// A session, as its upstream sockets and other gateways know it. The low byte names the lane that it began in, so that
/// a reader can send a reply to the right lane without looking anything up.
enum class SessionId : std::uint64_t {};

/// Drawn at random when a gateway starts, and kept across upgrades.
enum class GatewayId : std::uint64_t {};
/// A hash of a network's name, the same on every gateway.
enum class NetworkId : std::uint64_t {};
inline NetworkId network_id(std::string_view name) { return NetworkId{Hasher::common()(bytes_of(name))}; }
/// A gateway at the other end of one of our links.
enum class NeighbourId : std::uint64_t {};

/// Each link driver numbers its neighbours in a range of its own.
inline NeighbourId first_neighbour_of(DriverId driver) {
  return NeighbourId{static_cast<std::uint64_t>(driver) << 32U};
}
inline DriverId driver_of(NeighbourId neighbour) {
  return static_cast<DriverId>(static_cast<std::uint64_t>(neighbour) >> 32U);
}

/// The two directions of a flow. Requests come from the client.
enum class Direction : std::uint8_t { requests, replies };

/// A route's priority. The most urgent comes first.
enum class TrafficClass : std::uint8_t { high, normal, low };
inline constexpr std::size_t kClasses = 3;

/// A route's `protect`: what links do against the loss of its datagrams.
enum class Protection : std::uint8_t { none, repair, duplicate, retransmit };

/// What a flow's route asks of every link on the way. It travels with the datagrams, so that gateways in transit and
/// the replies follow it too.
struct LinkTreatment {
  friend bool operator==(LinkTreatment, LinkTreatment) = default;

  Protection protect = Protection::none;
  /// The route's `dscp` has set the datagram's DSCP, so its frames carry that too.
  bool is_marked = false;
  /// 0 without `latency`.
  std::uint16_t latency_ms = 0;
};

/// One of the `dispatchers` lanes of one class.
struct LaneId {
  static constexpr std::size_t kMaxShards = 64;
  static constexpr std::size_t kCount = kClasses * kMaxShards;

  static LaneId of_session(SessionId flow) {
    const std::size_t index = (static_cast<std::uint64_t>(flow) & 0xffU) % kCount;
    return {static_cast<TrafficClass>(index / kMaxShards), static_cast<std::uint8_t>(index % kMaxShards)};
  }
  [[nodiscard]] SessionId session_id(std::uint64_t number) const { return SessionId{number << 8U | index()}; }
  [[nodiscard]] std::size_t index() const { return static_cast<std::size_t>(traffic_class) * kMaxShards + shard; }
  friend bool operator==(LaneId, LaneId) = default;

  TrafficClass traffic_class = TrafficClass::normal;
  std::uint8_t shard = 0;
};

}  // namespace mesagate
