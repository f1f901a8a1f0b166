#include "packet/capture/record.hpp"

#include <stdexcept>

namespace mesagate::capture {
namespace {

enum class RecordKind : std::uint8_t { packet, skipped, end };

void append_record(Blob& stream, RecordKind kind, auto write_fields, Bytes header = {}, Bytes payload = {}) {
  std::array<std::uint8_t, kMostRecordOverhead> storage;  // NOLINT(*-member-init): filled as far as it is used
  WireWriter fields{std::span(storage).subspan(sizeof(std::uint32_t))};
  fields.put(kind);
  write_fields(fields);
  const std::size_t used = fields.written().size();
  WireWriter(storage).put(static_cast<std::uint32_t>(used + header.size() + payload.size()));
  for (const Bytes part : {Bytes(storage).first(sizeof(std::uint32_t) + used), header, payload})
    stream.insert(stream.end(), part.begin(), part.end());
}

PacketRecord read_packet_record(WireReader& in) {
  PacketRecord packet{.time = std::chrono::nanoseconds(in.get_up_to<std::uint64_t>(INT64_MAX)),
                      .interface = in.get_text(),
                      .side = in.get_up_to(Side::frames),
                      .outgoing = in.get<std::uint8_t>() != 0,
                      .tos = in.get<std::uint8_t>(),
                      .from = in.get_address(),
                      .to = in.get_address(),
                      .drop_reason = in.get_text(),
                      .error = in.get<std::uint16_t>(),
                      .length = in.get<std::uint32_t>(),
                      .payload = in.rest()};
  in.require(packet.payload.size() <= packet.length);
  return packet;
}

}  // namespace

void append(Blob& stream, const PacketRecord& packet, Bytes header) {
  const auto write_fields = [&](WireWriter& out) {
    out.put(static_cast<std::uint64_t>(packet.time.count()));
    out.put_text(packet.interface);
    out.put(packet.side);
    out.put(static_cast<std::uint8_t>(packet.outgoing));
    out.put(packet.tos);
    out.put_address(packet.from);
    out.put_address(packet.to);
    out.put_text(packet.drop_reason);
    out.put(packet.error);
    out.put(packet.length);
  };
  append_record(stream, RecordKind::packet, write_fields, header, packet.payload);
}

void append(Blob& stream, const SkippedRecord& skipped) {
  append_record(stream, RecordKind::skipped, [&](WireWriter& out) { out.put(skipped.total); });
}

void append(Blob& stream, const EndRecord& end) {
  append_record(stream, RecordKind::end, [&](WireWriter& out) { out.put_text(end.reason); });
}

std::optional<Record> take_record(Bytes& stream) {
  constexpr const char* kNoRecord = "the daemon has sent a record that this version cannot read";
  WireReader outer(stream);
  const auto length = outer.get<std::uint32_t>();
  if (length > kMostRecordOverhead + 2 * kDatagramBufferBytes) throw std::runtime_error(kNoRecord);
  WireReader in(outer.get_bytes(length));
  if (!outer.ok()) return std::nullopt;
  stream = outer.rest();

  std::optional<Record> record;
  switch (in.get_up_to(RecordKind::end)) {
    case RecordKind::packet: record = read_packet_record(in); break;
    case RecordKind::skipped: record = SkippedRecord{in.get<std::uint64_t>()}; break;
    case RecordKind::end: record = EndRecord{in.get_text()}; break;
  }
  if (!in.ok()) throw std::runtime_error(kNoRecord);
  return record;
}

}  // namespace mesagate::capture
