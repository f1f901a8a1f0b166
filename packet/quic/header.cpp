#include "packet/quic/header.hpp"

#include <algorithm>

namespace mesagate::quic {
namespace {

// The next bit, the "fixed bit", proves nothing, because endpoints may set it at random (RFC 9287).
constexpr unsigned kLongHeaderBit = 0x80;

// Version 2 has the same types as version 1, with each number raised by one (RFC 9369, section 3.2).
PacketType type_of(unsigned first_byte, Version version) {
  const unsigned number = first_byte >> 4U;
  return static_cast<PacketType>((version == Version::v2 ? number - 1 : number) & 3U);
}

}  // namespace

std::uint64_t read_varint(WireReader& in) {
  const unsigned first = in.get<std::uint8_t>();
  std::uint64_t value = first & 0x3fU;
  for (const std::uint8_t byte : in.get_bytes((1U << (first >> 6U)) - 1)) value = value << 8U | byte;
  return value;
}

std::optional<LongPacket> read_long_packet(Bytes bytes) {
  WireReader in(bytes);
  const unsigned first_byte = in.get<std::uint8_t>();
  const auto version = in.get<Version>();
  if ((first_byte & kLongHeaderBit) == 0 || (version != Version::v1 && version != Version::v2)) return std::nullopt;
  LongPacket packet{version, type_of(first_byte, version)};
  packet.destination_id = in.get_bytes(in.get_up_to<std::uint8_t>(kMaxIdBytes));
  packet.source_id = in.get_bytes(in.get_up_to<std::uint8_t>(kMaxIdBytes));
  if (packet.type == PacketType::initial) in.get_bytes(read_varint(in));  // the token, as after a Retry
  const std::uint64_t length = packet.type == PacketType::retry ? in.rest().size() : read_varint(in);
  packet.number_offset = bytes.size() - in.rest().size();
  in.get_bytes(length);
  if (!in.ok()) return std::nullopt;
  packet.whole = bytes.first(bytes.size() - in.rest().size());
  return packet;
}

std::optional<Bytes> destination_id(Bytes datagram) {
  if (datagram.size() < kShortestPacketBytes) return std::nullopt;
  if ((datagram[0] & kLongHeaderBit) == 0) return datagram.subspan(1, kMaxIdBytes);
  const std::optional<LongPacket> packet = read_long_packet(datagram);
  return packet ? std::optional(packet->destination_id) : std::nullopt;
}

std::optional<Bytes> server_chosen_id(Bytes datagram) {
  const std::optional<LongPacket> packet = read_long_packet(datagram);
  return packet && packet->type != PacketType::handshake ? std::nullopt : destination_id(datagram);
}

bool has_server_id(Bytes connection_id, Bytes server_id) {
  constexpr unsigned kUnroutable = 0xe0;  // a server that has been given no id sets these three bits
  if (server_id.empty() || connection_id.size() <= server_id.size()) return false;
  return (connection_id[0] & kUnroutable) != kUnroutable &&
         std::equal(server_id.begin(), server_id.end(), connection_id.subspan(1).begin());
}

}  // namespace mesagate::quic
