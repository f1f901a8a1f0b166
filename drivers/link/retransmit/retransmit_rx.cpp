#include "drivers/link/retransmit/retransmit_rx.hpp"

namespace mesagate::link::retransmit {

bool RetransmitRx::receive(Bytes text, const Arrival& arrival) {
  WireReader in(text);
  if (in.get<Kind>() != Kind::part) return receive_whole(text, arrival);
  bool makes_sense = true;
  const auto on_frame = [&](Bytes whole) { makes_sense = receive_whole(whole, arrival) && makes_sense; };
  return parts_.reassemble(arrival.neighbour.reassembly_key, in.rest(), arrival.time, std::cref(on_frame)) &&
         makes_sense;
}

bool RetransmitRx::receive_whole(Bytes text, const Arrival& arrival) {
  const auto frame = Frame::read(text);
  if (!frame) return false;
  NeighbourState& neighbour = arrival.neighbour;
  if (frame->header.kind == Kind::acknowledgement) {
    tx_.enter()->hear_acknowledgement(neighbour, *frame, arrival.time);
    return true;
  }
  // A cut record counts with its last fragment: by that frame's notice, or where the fragment waits.
  const auto count_late = [&](const GivenUp& lost) {
    const unsigned late = lost.datagrams + (records_.give_up(neighbour.reassembly_key, lost.cut_record) ? 1U : 0U);
    if (late != 0) counters_.refuse(DropReason::late, late, arrival.source);
  };
  if (neighbour.retransmit.receive(*frame, arrival.time, std::cref(count_late))) {
    const std::uint64_t datagrams = arrival.unpack(frame->body, std::chrono::milliseconds(frame->header.age_ms));
    if (frame->header.kind == Kind::retransmission)
      neighbour.traffic.retransmitted.fetch_add(datagrams, std::memory_order_relaxed);
  }
  acknowledgements_due_ = std::min(acknowledgements_due_, neighbour.retransmit.next_due());
  return true;
}

void RetransmitRx::acknowledge_to(NeighbourState& neighbour, Clock::time_point now) {
  neighbour.retransmit.advance(now, [&](const Frame& frame) { tx_.enter()->send_acknowledgement(neighbour, frame); });
  acknowledgements_due_ = std::min(acknowledgements_due_, neighbour.retransmit.next_due());
}

}  // namespace mesagate::link::retransmit
