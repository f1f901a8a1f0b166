#include "drivers/link/retransmit/format.hpp"

namespace mesagate::link::retransmit {

void Header::write(WireWriter& out) const {
  out.put(kind);
  out.put(number);
  out.put(span);
  out.put(clock_us);
  out.put(age_ms);
}

GivenUp GivenUp::read(WireReader& in) {
  return {in.get<std::uint16_t>(), in.get<std::uint16_t>(), in.get<std::uint32_t>()};
}

void GivenUp::write(WireBuilder& out) const {
  out.put(distance);
  out.put(datagrams);
  out.put(cut_record);
}

std::optional<Frame> Frame::read(Bytes text) {
  // Far from both ends of the range, so that no arithmetic on numbers wraps round.
  constexpr std::uint64_t kLowest = 1ULL << 32U;
  constexpr std::uint64_t kHighest = (64ULL << kDscpShift) - 1;
  WireReader in(text);
  const Header header{in.get_up_to(Kind::acknowledgement), in.get_up_to(kHighest), in.get_up_to<std::uint16_t>(kWindow),
                      in.get<std::uint32_t>(), in.get<std::uint16_t>()};
  in.require(header.number >= kLowest);
  const Bytes body = in.rest();
  if (header.kind == Kind::acknowledgement) in.require(body.size() * 8 >= header.span);
  while (header.kind == Kind::probe && !in.rest().empty()) in.require(GivenUp::read(in).distance < header.span);
  return in.ok() ? std::optional(Frame{header, body}) : std::nullopt;
}

bool Frame::lacks(std::uint64_t number) const {
  if (number < header.first()) return false;
  const std::uint64_t bit = number - header.first();
  return (body[bit / 8] & 1U << bit % 8) != 0;
}

}  // namespace mesagate::link::retransmit
