// What each record of a route with `latency` carries: the datagram's place in its flow, and how much of its time is
// spent. No clocks are synchronised, so each gateway turns that time into a deadline on its own clock, and back again.
#pragma once

#include <compare>
#include <optional>

#include "base/parse.hpp"
#include "drivers/link/snapshot.hpp"
#include "monitor/clock.hpp"
#include "packet/batch.hpp"
#include "packet/envelope.hpp"

namespace mesagate::link::order {

/// One direction of one flow, to one network. The envelope's other fields may change at a reload, and are left out.
struct FlowKey {
  static FlowKey of(const Envelope& envelope) {
    return {envelope.flow, envelope.from, envelope.to, envelope.network, envelope.kind};
  }
  static FlowKey of(const OrderSnapshot& one) {
    return {one.flow, one.from, one.to, one.network, one.is_reply ? Envelope::Kind::reply : Envelope::Kind::request};
  }
  [[nodiscard]] OrderSnapshot snapshot(NeighbourId neighbour, std::uint32_t series, std::uint32_t next) const {
    return {neighbour, flow, from, to, network, kind == Envelope::Kind::reply, series, next};
  }
  friend auto operator<=>(const FlowKey&, const FlowKey&) = default;  // NOLINT(*-use-nullptr)

  SessionId flow{};
  GatewayId from{};
  GatewayId to{};
  NetworkId network{};
  Envelope::Kind kind = Envelope::Kind::request;
};

/// Where a datagram stands in its flow. A series is one run of numbers from 0, which wrap around.
struct Place {
  /// The series and the number have 24 bits each.
  static constexpr std::uint32_t kMask = 0xffffff;
  friend bool operator==(const Place&, const Place&) = default;

  std::uint32_t series = 0;
  std::uint32_t number = 0;
  /// The series has only just begun, so a receiver that does not know it has missed its start and has not forgotten it.
  bool is_young = false;
};

struct Stamp {
  static constexpr std::size_t kBytes = 10;
  /// A datagram in transit takes its stamp through the lane at the end of its payload, with the time of its arrival.
  static constexpr std::size_t kTrailerBytes = kBytes + 8;
  static_assert(kTrailerBytes == Datagram::kTrailerBytes);
  static constexpr std::uint16_t kMaxLatencyMs = 10000;

  /// Leaves the reader behind the stamp, or not ok().
  static Stamp read(WireReader& in, Clock::time_point arrival);
  /// `arrival` is when the next gateway should have it.
  void write(WireWriter& out, Clock::time_point arrival) const;

  /// Shortens the payload. Nothing if it ends with no trailer.
  static std::optional<Stamp> take_trailer(Bytes& payload);
  void append_trailer(Blob& payload, Clock::time_point now) const;

  std::uint16_t latency_ms = 0;
  Place place{};
  /// When the latency is spent, on our clock.
  Clock::time_point deadline{};
};

}  // namespace mesagate::link::order
