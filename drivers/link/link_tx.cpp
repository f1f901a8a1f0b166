#include "drivers/link/link_tx.hpp"

#include "drivers/capture.hpp"

namespace mesagate::link {

void LinkTx::set_neighbour(NeighbourId id, const TxLink& link, std::shared_ptr<NeighbourState> state) {
  TxState& neighbour = neighbours_[id];
  // The neighbour may have forgotten us while the link was down, and with us the numbers of our flows.
  if (neighbour.link.works && !link.works)
    neighbour.compressor = EnvelopeCompressor(static_cast<std::uint32_t>(random_number()));
  neighbour.link = link;
  neighbour.state = std::move(state);
}

void LinkTx::handle_feedback(NeighbourId id, std::span<const ContextFeedback> feedback) {
  const auto found = neighbours_.find(id);
  if (found == neighbours_.end()) return;
  for (const ContextFeedback& item : feedback) found->second.compressor.handle(item);
}

void LinkTx::send(TxBatch& batch) {
  now_ = Clock::now();
  served_.clear();
  for (const TxBatch::Run& run : batch.runs()) {
    const std::pair group{run.egress->neighbour, run.egress->protect};
    if (std::find(served_.begin(), served_.end(), group) != served_.end()) continue;
    served_.push_back(group);
    send_to(group.first, group.second, batch);
  }
}

void LinkTx::send_to(NeighbourId id, Protection asked, TxBatch& batch) {
  const auto found = neighbours_.find(id);
  TxState* neighbour = found == neighbours_.end() ? nullptr : &found->second;
  const Protection protect = neighbour == nullptr ? asked : begin_frames(neighbour->link, asked);
  const bool is_captured = counters_.tap.is_on();
  Volume volume;
  for (const TxBatch::Run& run : batch.runs()) {
    if (run.egress->neighbour != id || run.egress->protect != asked) continue;
    for (const TxDatagram& datagram : batch.messages(run)) {
      const auto show = [&](std::optional<capture::Drop> why) {
        capture::add_link_send(counters_.tap, *run.egress, datagram, why);
      };
      if (neighbour == nullptr) {
        counters_.drop(DropReason::no_path, 1, *datagram.to, 0, show);
      } else if (kRecordStartBytes + datagram.size() > kMaxRecordBytes) {
        counters_.drop(DropReason::too_large, 1, *datagram.to, 0, show);
      } else {
        if (is_captured) show(std::nullopt);
        fragmenter_.add(make_record(*neighbour, run.egress->hops_left, datagram));
        volume.add(datagram.size());
        if (fragmenter_.is_full()) send_frames(*neighbour, protect);
      }
    }
  }
  counters_.tap.commit();
  if (neighbour == nullptr) return;
  send_frames(*neighbour, protect);
  neighbour->state->traffic.out.add(volume);
}

Protection LinkTx::begin_frames(const TxLink& link, Protection asked) {
  const bool has_kinds = link.best.keys->features.data_kinds;
  if (asked == Protection::none || !has_kinds) {
    fragmenter_.set_layout(link.best.frame_bytes, has_kinds ? sizeof(DataKind) : 0);
    return Protection::none;
  }
  protect::ProtectedTx::set_layout(fragmenter_, asked, link);
  return asked;
}

void LinkTx::send_frames(TxState& neighbour, Protection protect) {
  if (protect == Protection::none) return send_plain(neighbour.link.best);
  protected_tx_.send(fragmenter_.take(), protect, neighbour.sender, neighbour.link, now_);
  if (neighbour.sender.next_due() >= mailbox_.parity_due.load()) return;
  mailbox_.parity_due.store(neighbour.sender.next_due());
  mailbox_.wake_reader();
}

Fragmenter::Parts LinkTx::make_record(TxState& neighbour, std::uint8_t hops_left, const TxDatagram& datagram) {
  // A datagram in transit still has its envelope at the start of its payload.
  const bool in_transit = datagram.header.empty();
  const Bytes envelope = in_transit ? Envelope::at_start_of(datagram.payload) : datagram.header;
  const Bytes payload = datagram.payload.subspan(in_transit ? envelope.size() : 0);
  WireWriter start(record_start_);
  start.put(hops_left);
  start.put(datagram.tos);
  if (!neighbour.link.best.keys->features.short_headers) return {start.written(), envelope, payload};
  const auto [form, number] = neighbour.compressor.choose(envelope, now_);
  // Compression is not worth cutting a datagram in two for.
  const std::size_t size = start.written().size() + datagram.size();
  const bool would_be_cut = fragmenter_.fits_a_frame(size) && !fragmenter_.fits_a_frame(size + kContextPrefixBytes);
  if (form == RecordForm::compressed || (form == RecordForm::defining && !would_be_cut)) {
    start.put(form);
    start.put(number);
  }
  return {start.written(), form == RecordForm::compressed ? Bytes() : envelope, payload};
}

void LinkTx::send_plain(const TxPath& path) {
  const std::span<const DataFrame> frames = fragmenter_.take();
  if (path.keys->features.data_kinds) {
    for (const DataFrame& frame : frames) frame.bytes[kHeaderBytes] = static_cast<std::uint8_t>(DataKind::plain);
  }
  path.seal_and_send(frames);
}

void LinkTx::send_due_parity(Clock::time_point now) {
  Clock::time_point next = Clock::time_point::max();
  for (auto& [id, neighbour] : neighbours_) {
    if (neighbour.sender.next_due() <= now)
      protected_tx_.send({}, Protection::repair, neighbour.sender, neighbour.link, now);
    next = std::min(next, neighbour.sender.next_due());
  }
  mailbox_.parity_due.store(next);
}

void LinkTx::send_report(const NeighbourState& to, const protect::Report& report) {
  if (const TxState* neighbour = find(to)) protected_tx_.send_report(report, neighbour->link);
}

void LinkTx::hear_report(const NeighbourState& from, const protect::Report& report, Clock::time_point now) {
  if (TxState* neighbour = find(from)) neighbour->sender.hear(report, now);
}

LinkTx::TxState* LinkTx::find(const NeighbourState& state) {
  const auto found = std::find_if(neighbours_.begin(), neighbours_.end(),
                                  [&](const auto& one) { return one.second.state.get() == &state; });
  return found == neighbours_.end() ? nullptr : &found->second;
}

}  // namespace mesagate::link
