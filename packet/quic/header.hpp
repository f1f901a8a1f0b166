// The parts of a QUIC packet that are not encrypted, in version 1 (RFC 9000, section 17) and version 2 (RFC 9369).
// Packets of the handshake have a long header, and several of them may share a datagram. All later packets have a short
// header: one byte, and then a connection id whose length only the two ends know.
#pragma once

#include <optional>

#include "base/wire.hpp"

namespace mesagate::quic {

/// A client pads each datagram that holds an Initial packet to this size (RFC 9000, section 14.1).
inline constexpr std::size_t kFullDatagramBytes = 1200;
inline constexpr std::size_t kMaxIdBytes = 20;
/// No packet with a short header is shorter (RFC 9000, section 10.3).
inline constexpr std::size_t kShortestPacketBytes = 21;

enum class Version : std::uint32_t { v1 = 1, v2 = 0x6b3343cf };
enum class PacketType : std::uint8_t { initial, zero_rtt, handshake, retry };

struct LongPacket {
  Version version = Version::v1;
  PacketType type = PacketType::initial;
  Bytes destination_id{};
  Bytes source_id{};
  Bytes whole{};
  std::size_t number_offset = 0;  // where in `whole` the packet number begins, and with it the protected part
};

/// The packet at the start of `bytes`. Nothing if it has a short header, is of another version or is malformed.
std::optional<LongPacket> read_long_packet(Bytes bytes);

/// Bytes that begin with the packet's destination connection id. Nothing for some of what is not QUIC.
std::optional<Bytes> destination_id(Bytes datagram);

/// For a client's packet that belongs to a connection which a server already has: bytes that begin with the connection
/// id. Nothing for a packet that may begin a connection, and for most of what is not QUIC.
std::optional<Bytes> server_chosen_id(Bytes datagram);

/// Whether the connection id names this server, in the unencrypted form of QUIC-LB (draft-ietf-quic-load-balancers):
/// one byte about the id's format, and then the server id.
bool has_server_id(Bytes connection_id, Bytes server_id);

/// A variable-length integer (RFC 9000, section 16).
std::uint64_t read_varint(WireReader& in);

}  // namespace mesagate::quic
