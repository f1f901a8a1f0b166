// What travels between gateways in front of each user's datagram. It says all that the exit needs, so gateways in
// between keep no state, and an exit that has lost its session can make a new one from any request.
#pragma once

#include <chrono>

#include "base/wire.hpp"
#include "packet/ids.hpp"

namespace mesagate {

struct Envelope {
  enum class Kind : std::uint8_t { request, reply };
  static constexpr std::uint8_t kHopLimit = 64;
  static constexpr std::size_t kMaxBytes = 80;

  /// Leaves the reader at the payload, or not ok().
  static Envelope read(WireReader& reader);
  [[nodiscard]] Blob encode() const;
  /// The bytes of the envelope that this record begins with. Empty if it has no whole one.
  static Bytes at_start_of(Bytes record);
  static TrafficClass class_of(Bytes envelope) {
    return envelope.size() > 1 ? static_cast<TrafficClass>(envelope[1]) : TrafficClass::normal;
  }
  friend bool operator==(const Envelope&, const Envelope&) = default;

  Kind kind = Kind::request;
  TrafficClass traffic_class = TrafficClass::normal;
  GatewayId to{};
  GatewayId from{};
  SessionId flow{};  // the session at the gateway that the client talks to

  // Requests only.
  NetworkId network{};
  std::chrono::milliseconds idle{};
  std::optional<std::uint16_t> replies{};
  std::uint16_t port_offset = 0;  // within the range of ports that the client's gateway listens on
  Address client{};
  Address local{};
};

}  // namespace mesagate
