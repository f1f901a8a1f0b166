#include "drivers/link/protect/format.hpp"

namespace mesagate::link::protect {

void make_symbol(Bytes payload, Blob& symbol) {
  symbol.resize(kLengthBytes + payload.size());
  WireWriter(symbol).put_text<std::uint16_t>(text_of(payload));
}

std::optional<Bytes> payload_of(Bytes symbol) {
  WireReader in(symbol);
  const Bytes payload = in.get_bytes(in.get<std::uint16_t>());
  return in.ok() ? std::optional(payload) : std::nullopt;
}

SeriesHeader SeriesHeader::read(WireReader& in) {
  // Far from both ends of the range, so that no arithmetic on numbers wraps round.
  constexpr std::uint64_t kLowest = 1ULL << 32U;
  constexpr std::uint64_t kHighest = 1ULL << 63U;
  SeriesHeader header{.kind = in.get_up_to(Kind::report), .number = in.get_up_to(kHighest)};
  in.require(header.number >= kLowest);
  if (header.kind != Kind::parity) {
    in.require(in.rest().size() <= kMaxPayloadBytes);
    return header;
  }
  header.originals = in.get_up_to<std::uint8_t>(kMaxOriginals);
  header.index = in.get_up_to<std::uint8_t>(kMaxParity - 1);
  in.require(header.originals != 0 && in.rest().size() >= kLengthBytes &&
             in.rest().size() <= kLengthBytes + kMaxPayloadBytes);
  return header;
}

void SeriesHeader::write(WireWriter& out) const {
  out.put(kind);
  out.put(number);
  if (kind != Kind::parity) return;
  out.put(originals);
  out.put(index);
}

Report Report::read(const SeriesHeader& header, WireReader& in) {
  return {header.number, in.get<std::uint32_t>(), in.get<std::uint32_t>(), in.get<std::uint32_t>()};
}

void Report::write_body(WireWriter& out) const {
  out.put(received);
  out.put(lost);
  out.put(bursts);
}

}  // namespace mesagate::link::protect
