// What routers tell each other, and its form on the wire: Babel's messages (RFC 8966, with the timestamps of RFC 9616)
// about names instead of prefixes, two more for tracing, and two for quiet routing.
#pragma once

#include <chrono>
#include <variant>

#include "base/wire.hpp"
#include "packet/ids.hpp"

namespace mesagate::babel {

using Metric = std::uint16_t;
inline constexpr Metric kInfinity = 0xffff;
/// What a gateway starts from for a network whose hosts are all dead. No path adds up to as much.
inline constexpr Metric kLastResort = 0x8000;

using Seqno = std::uint16_t;
inline bool precedes(Seqno one, Seqno other) { return static_cast<std::int16_t>(other - one) > 0; }

/// A name at one gateway. With a single origin for each destination, Babel's routes are free of loops at all times,
/// and a flow can stay with the gateway that it chose.
struct Destination {
  enum class Kind : std::uint8_t { gateway, network };
  friend bool operator==(const Destination&, const Destination&) = default;
  friend auto operator<=>(const Destination&, const Destination&) = default;  // NOLINT(*-use-nullptr)

  GatewayId origin{};
  Kind kind = Kind::gateway;
  std::string name{};
};

struct Hello {
  friend bool operator==(const Hello&, const Hello&) = default;
  Seqno seqno = 0;
  std::uint16_t interval_ms = 0;
  std::uint32_t sent_us = 0;
};

/// "I heard you". It follows a Hello in the same packet.
struct Ihu {
  friend bool operator==(const Ihu&, const Ihu&) = default;
  Metric rxcost = kInfinity;
  std::uint32_t your_sent_us = 0;
  std::uint32_t received_us = 0;
};

struct Update {
  friend bool operator==(const Update&, const Update&) = default;
  /// 3.5 intervals (RFC 8966, appendix B).
  [[nodiscard]] std::chrono::milliseconds lifetime() const { return std::chrono::milliseconds(interval_cs * 35); }

  Destination destination{};
  Seqno seqno = 0;
  Metric metric = kInfinity;
  std::uint16_t interval_cs = 0;
};

/// Asks for all routes.
struct RouteRequest {
  friend bool operator==(const RouteRequest&, const RouteRequest&) = default;
};

struct SeqnoRequest {
  friend bool operator==(const SeqnoRequest&, const SeqnoRequest&) = default;
  Destination destination{};
  Seqno seqno = 0;
  std::uint8_t hops_left = 0;
};

/// Every gateway on its way answers.
struct TraceProbe {
  friend bool operator==(const TraceProbe&, const TraceProbe&) = default;
  GatewayId from{};
  GatewayId to{};
  std::uint32_t number = 0;
  std::uint8_t hop = 0;
};

struct TraceAnswer {
  friend bool operator==(const TraceAnswer&, const TraceAnswer&) = default;
  TraceProbe probe{};
  std::uint8_t hops_left = 0;
  bool arrived = false;
  std::string name{};
};

/// Stands for a full update, if the receiver already holds just the routes that this would bring.
struct Digest {
  friend bool operator==(const Digest&, const Digest&) = default;
  /// Of the digest_term() of each route.
  std::uint64_t sum = 0;
  std::uint16_t interval_cs = 0;
  /// The sender's `trust` may be keeping routes from the receiver.
  bool is_filtered = false;
};

struct DigestRequest {
  friend bool operator==(const DigestRequest&, const DigestRequest&) = default;
};

/// The index is the type on the wire, so new kinds go at the end.
using Message =
    std::variant<Hello, Ihu, Update, RouteRequest, SeqnoRequest, TraceProbe, TraceAnswer, Digest, DigestRequest>;

/// What a route adds to a digest. A retraction adds nothing.
std::uint64_t digest_term(const Destination& destination, Seqno seqno, Metric metric);

/// As few packets of at most `limit` bytes as hold the messages in order.
std::vector<Blob> encode(std::span<const Message> messages, std::size_t limit);
/// Nothing if the packet is malformed. Unknown messages, and unknown fields at the end of one, are skipped.
std::optional<std::vector<Message>> decode(Bytes packet);

}  // namespace mesagate::babel
