#include "drivers/link/retransmit/retransmit_tx.hpp"

namespace mesagate::link::retransmit {
namespace {

/// How many bytes of retransmissions may leave now. With `bandwidth` they go ahead of the queue, which then waits for
/// longer. So they may run ahead of the rate, but only by as much as is paid off before the next request.
std::size_t room_on(const TxPath& path, Clock::time_point now) {
  const std::uint64_t bits_per_second = path.bits_per_second();
  if (bits_per_second == 0) return SIZE_MAX;
  const std::chrono::duration<double> time = kRequestSpacing - path.debt(now);
  const double bytes = time.count() * static_cast<double>(bits_per_second) / 8 + static_cast<double>(path.frame_bytes);
  return static_cast<std::size_t>(std::max(bytes, 0.0));
}

}  // namespace

void RetransmitTx::send(std::span<const DataFrame> frames, std::uint8_t dscp, Sender& sender, const TxPath& path,
                        Clock::time_point now) {
  for (const DataFrame& frame : frames) {
    const auto text = frame.bytes.first(frame.bytes.size() - kTagBytes).subspan(kHeaderBytes);
    const Bytes pieces = text.subspan(kPrefixBytes);
    const GivenUp contents{.datagrams = frame.records, .cut_record = frame.cut_record};
    WireWriter out(text);
    out.put(DataKind::retransmit);
    sender.add(pieces, contents, dscp, frame.deadline, now).write(out);
  }
  path.seal_and_send(frames, dscp);
}

void RetransmitTx::hear(const Frame& acknowledgement, Sender& sender, const TxPath& path, Clock::time_point now) {
  sender.hear(acknowledgement, room_on(path, now), now, [&](const Frame& frame) { send_frame(frame, path); });
}

Clock::time_point RetransmitTx::advance(Sender& sender, const TxPath& path, Clock::time_point now) {
  sender.advance(now, [&](const Frame& frame) { send_frame(frame, path); });
  return sender.next_due();
}

void RetransmitTx::send_frame(const Frame& frame, const TxPath& path) {
  frame_.resize(kOverheadBytes + kPrefixBytes + frame.body.size());
  const auto text = std::span(frame_).subspan(kHeaderBytes);
  WireWriter out(text);
  out.put(DataKind::retransmit);
  frame.header.write(out);
  out.put_bytes(frame.body);
  const std::uint8_t dscp = dscp_of_series(frame.header.number);
  if (frame_.size() > path.frame_bytes) return send_in_parts(out.written().subspan(sizeof(DataKind)), path, dscp);
  path.seal_and_send(std::array{DataFrame{frame_, 0}}, dscp);
}

void RetransmitTx::send_in_parts(Bytes text, const TxPath& path, std::uint8_t dscp) {
  parts_.set_layout(path.frame_bytes, sizeof(DataKind) + sizeof(Kind));
  parts_.add({text});
  for (const DataFrame& part : parts_.take()) {
    WireWriter out(part.bytes.subspan(kHeaderBytes));
    out.put(DataKind::retransmit);
    out.put(Kind::part);
    path.seal_and_send(std::array{DataFrame{part.bytes, 0}}, dscp);
  }
}

}  // namespace mesagate::link::retransmit
