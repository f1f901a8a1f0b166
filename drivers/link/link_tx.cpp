#include "drivers/link/link_tx.hpp"

#include "drivers/capture.hpp"

namespace mesagate::link {
namespace {

Outgoing outgoing_of(const Egress& egress, const TxDatagram& datagram, Clock::time_point now) {
  // A datagram in transit still has its envelope at the start of its payload.
  const bool in_transit = datagram.header.empty();
  const Bytes envelope = in_transit ? Envelope::at_start_of(datagram.payload) : datagram.header;
  Outgoing outgoing{envelope, datagram.payload.subspan(in_transit ? envelope.size() : 0), egress.hops_left,
                    datagram.tos, egress.treatment};
  if (egress.treatment.latency_ms == 0) return outgoing;
  outgoing.deadline = now + std::chrono::milliseconds(egress.treatment.latency_ms);
  if (const auto stamp = in_transit ? order::Stamp::take_trailer(outgoing.payload) : std::nullopt) {
    outgoing.deadline = stamp->deadline;
    outgoing.place = stamp->place;
  }
  return outgoing;
}

/// The most that its record can take.
std::size_t record_bytes(const Outgoing& datagram) {
  return kRecordStartBytes + (datagram.treatment.latency_ms != 0 ? 1 + order::Stamp::kBytes : 0) + datagram.size();
}

/// The nearest to what the route asks for that a neighbour with these features understands.
Protection protection_within(const LinkFeatures& features, Protection asked) {
  if (!features.data_kinds) return Protection::none;
  return asked == Protection::retransmit && !features.timing ? Protection::repair : asked;
}

}  // namespace

void LinkTx::set_neighbour(NeighbourId id, const TxLink& link, std::shared_ptr<NeighbourState> state) {
  TxState& neighbour = neighbours_[id];
  // The neighbour joins only fragments that have come under the same keys.
  if (neighbour.link.best.keys != link.best.keys) shaper_.finish_cut_records(neighbour.backlog);
  // The neighbour may have forgotten us while the link was down, and with us the numbers of our flows.
  if (neighbour.link.works && !link.works)
    neighbour.compressor = EnvelopeCompressor(static_cast<std::uint32_t>(random_number()));
  // A neighbour that has gone back to an earlier release would count our probes as malformed.
  if (neighbour.retransmitter && !link.best.keys->features.timing) neighbour.retransmitter.reset();
  if (neighbour.retransmitter &&
      (neighbour.link.best.endpoint != link.best.endpoint || (link.works && !neighbour.link.works))) {
    neighbour.retransmitter->note_new_path();
    wake_at(neighbour.retransmitter->next_due());
  }
  neighbour.link = link;
  neighbour.state = std::move(state);
  neighbour.backlog.id = id;
  neighbour.backlog.path = &neighbour.link.best;
  neighbour.backlog.state = neighbour.state.get();
}

void LinkTx::remove_neighbour(NeighbourId id) {
  const auto found = neighbours_.find(id);
  if (found == neighbours_.end()) return;
  shaper_.discard(found->second.backlog);
  neighbours_.erase(found);
}

void LinkTx::handle_feedback(NeighbourId id, std::span<const ContextFeedback> feedback) {
  const auto found = neighbours_.find(id);
  if (found == neighbours_.end()) return;
  for (const ContextFeedback& item : feedback) found->second.compressor.handle(item);
}

void LinkTx::send(TxBatch& batch, Clock::time_point now) {
  now_ = now;
  served_.clear();
  const auto group_of = [](const TxBatch::Run& run) { return std::pair(run.egress->neighbour, run.egress->treatment); };
  for (const TxBatch::Run& first : batch.runs()) {
    if (std::ranges::find(served_, group_of(first)) != served_.end()) continue;
    served_.push_back(group_of(first));
    const auto found = neighbours_.find(first.egress->neighbour);
    TxState* neighbour = found == neighbours_.end() ? nullptr : &found->second;
    for (const TxBatch::Run& run : batch.runs()) {
      if (group_of(run) == served_.back()) send_run(neighbour, *run.egress, batch.messages(run));
    }
  }
  counters_.tap.commit();
  flush();
  shaper_.advance(now);
  wake_at(shaper_.next_due());
}

void LinkTx::send_run(TxState* neighbour, const Egress& egress, std::span<const TxDatagram> datagrams) {
  const bool is_captured = counters_.tap.is_on();
  const bool is_shaped =
      neighbour != nullptr && (neighbour->backlog.count != 0 || neighbour->link.best.bits_per_second() != 0);
  for (const TxDatagram& datagram : datagrams) {
    const auto show = [&](std::optional<capture::Drop> why) {
      capture::add_link_send(counters_.tap, egress, datagram, why);
    };
    const Outgoing outgoing = outgoing_of(egress, datagram, now_);
    if (neighbour == nullptr) {
      counters_.drop(DropReason::no_path, 1, *datagram.to, 0, show);
    } else if (record_bytes(outgoing) > kMaxRecordBytes) {
      counters_.drop(DropReason::too_large, 1, *datagram.to, 0, show);
    } else {
      if (is_shaped &&
          !shaper_.admit(neighbour->backlog, outgoing, {egress.remote, egress.local, datagram.header.empty()}, now_))
        continue;
      if (is_captured) show(std::nullopt);
      pack(*neighbour, outgoing);
    }
  }
}

void LinkTx::release(NeighbourId neighbour, const shaping::Queued& queued) {
  if (counters_.tap.is_on()) show_queued(queued, std::nullopt);
  pack(neighbours_.at(neighbour), queued.datagram);
}

void LinkTx::release_part(NeighbourId id, const shaping::Queued& queued, CutRecord& record, std::size_t frames) {
  TxState& neighbour = neighbours_.at(id);
  open_frames(neighbour, queued.datagram.frame_class());
  if (record.sent == 0) {
    for (const Bytes part : make_record(neighbour, queued.datagram))
      record.bytes.insert(record.bytes.end(), part.begin(), part.end());
  }
  fragmenter_.add_part(record, frames, queued.datagram.deadline);
  if (!record.has_left()) return;
  open_.volume.add(queued.datagram.size());
  if (counters_.tap.is_on()) show_queued(queued, std::nullopt);
  if (fragmenter_.is_full()) flush();
}

void LinkTx::drop(const shaping::Queued& queued, DropReason reason) {
  counters_.drop(reason, 1, queued.origin.remote, 0, [&](capture::Drop why) { show_queued(queued, why); });
}

void LinkTx::show_queued(const shaping::Queued& queued, std::optional<capture::Drop> why) {
  const bool in_transit = queued.origin.in_transit;
  const TxDatagram datagram{.header = in_transit ? Bytes() : queued.datagram.envelope,
                            .payload = in_transit ? Bytes(queued.bytes) : queued.datagram.payload,
                            .tos = queued.datagram.tos};
  capture::add_link_send(counters_.tap, {.remote = queued.origin.remote, .local = queued.origin.local}, datagram, why);
  counters_.tap.commit();  // while its bytes still exist
}

void LinkTx::pack(TxState& neighbour, const Outgoing& datagram) {
  if (open_.neighbour != &neighbour || open_.asked != datagram.frame_class())
    open_frames(neighbour, datagram.frame_class());
  fragmenter_.add(make_record(neighbour, datagram), datagram.deadline);
  open_.volume.add(datagram.size());
  if (fragmenter_.is_full()) flush();
}

void LinkTx::open_frames(TxState& neighbour, FrameClass asked) {
  flush();
  const TxPath& path = neighbour.link.best;
  const LinkFeatures& features = path.keys->features;
  open_ = {&neighbour, asked, protection_within(features, asked.protect)};
  fragmenter_.set_padding(path.bits_per_second() == 0);
  if (open_.protect == Protection::none) {
    fragmenter_.set_layout(path.frame_bytes, features.data_kinds ? sizeof(DataKind) : 0);
  } else if (open_.protect == Protection::retransmit) {
    fragmenter_.set_layout(path.frame_bytes, retransmit::RetransmitTx::kPrefixBytes);
  } else {
    protect::ProtectedTx::set_layout(fragmenter_, open_.protect, neighbour.link);
  }
}

void LinkTx::flush() {
  if (open_.neighbour == nullptr) return;
  TxState& neighbour = *std::exchange(open_.neighbour, nullptr);
  neighbour.state->traffic.out.add(open_.volume);
  if (open_.protect == Protection::none) return send_plain(neighbour.link.best, open_.asked.dscp);
  if (open_.protect == Protection::retransmit) return send_retransmittable(neighbour, open_.asked.dscp);
  neighbour.protected_dscp = open_.asked.dscp;
  protected_tx_.send(fragmenter_.take(), open_.protect, open_.asked.dscp, neighbour.sender, neighbour.link, now_);
  wake_at(neighbour.sender.next_due());
}

Fragmenter::Parts LinkTx::make_record(TxState& neighbour, const Outgoing& datagram) {
  const Bytes envelope = datagram.envelope;
  const Bytes payload = datagram.payload;
  const bool says_marked = datagram.treatment.is_marked && neighbour.link.best.keys->features.marks;
  WireWriter start(record_start_);
  start.put(static_cast<std::uint8_t>(datagram.hops_left | (says_marked ? kMarkedFlag : 0U)));
  start.put(datagram.tos);
  if (datagram.treatment.latency_ms != 0 && neighbour.link.best.keys->features.timing)
    put_stamp(start, neighbour, datagram);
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

// A datagram gets its number only now, so that one which the queue has dropped leaves no gap.
void LinkTx::put_stamp(WireWriter& out, const TxState& neighbour, const Outgoing& datagram) {
  const std::uint16_t latency_ms = datagram.treatment.latency_ms;
  const auto next_place = [&] {
    WireReader envelope(datagram.envelope);
    return numbering_.next(order::FlowKey::of(Envelope::read(envelope)),
                           neighbour.state->id.load(std::memory_order_relaxed), std::chrono::milliseconds(latency_ms),
                           now_);
  };
  const order::Stamp stamp{latency_ms, datagram.place ? *datagram.place : next_place(), datagram.deadline};
  out.put(RecordForm::stamped);
  stamp.write(out, now_ + neighbour.link.best.round_trip / 2);
}

void LinkTx::send_plain(const TxPath& path, std::uint8_t dscp) {
  const std::span<const DataFrame> frames = fragmenter_.take();
  if (path.keys->features.data_kinds) {
    for (const DataFrame& frame : frames) frame.bytes[kHeaderBytes] = static_cast<std::uint8_t>(DataKind::plain);
  }
  path.seal_and_send(frames, dscp);
}

void LinkTx::send_retransmittable(TxState& neighbour, std::uint8_t dscp) {
  if (!neighbour.retransmitter) neighbour.retransmitter = retransmit_tx_.make_sender();
  retransmit::RetransmitTx::send(fragmenter_.take(), dscp, *neighbour.retransmitter, neighbour.link.best, now_);
  wake_at(neighbour.retransmitter->next_due());
}

void LinkTx::wake_at(Clock::time_point time) {
  if (time >= mailbox_.tx_due.load()) return;
  mailbox_.tx_due.store(time);
  mailbox_.wake_reader();
}

void LinkTx::advance(Clock::time_point now) {
  now_ = now;
  shaper_.advance(now);
  Clock::time_point next = shaper_.next_due();
  for (auto& [id, neighbour] : neighbours_) {
    if (neighbour.sender.next_due() <= now)
      protected_tx_.send({}, Protection::repair, neighbour.protected_dscp, neighbour.sender, neighbour.link, now);
    next = std::min(next, neighbour.sender.next_due());
    if (neighbour.retransmitter)
      next = std::min(next, retransmit_tx_.advance(*neighbour.retransmitter, neighbour.link.best, now));
  }
  mailbox_.tx_due.store(next);
}

void LinkTx::drain(Clock::time_point now) {
  now_ = now;
  shaper_.drain(now);
}

void LinkTx::save(LinkSnapshot& snapshot) const {
  snapshot.numbered_flows = numbering_.snapshot();
  for (NeighbourSnapshot& saved : snapshot.neighbours) {
    const auto found = neighbours_.find(saved.id);
    if (found != neighbours_.end() && found->second.retransmitter)
      saved.kept_frames = found->second.retransmitter->snapshot();
  }
}

void LinkTx::restore(const LinkSnapshot& snapshot, Clock::time_point now) {
  numbering_.restore(snapshot.numbered_flows, now);
  for (const NeighbourSnapshot& saved : snapshot.neighbours) {
    const auto found = neighbours_.find(saved.id);
    if (found == neighbours_.end() || saved.kept_frames.empty()) continue;
    found->second.retransmitter = retransmit_tx_.make_sender();
    found->second.retransmitter->restore(saved.kept_frames);
    wake_at(now);
  }
}

PacketStats LinkTx::stats() const {
  PacketStats stats = counters_.read();
  stats.queued = shaper_.queued();
  return stats;
}

void LinkTx::send_report(const NeighbourState& to, const protect::Report& report) {
  if (const TxState* neighbour = find(to)) protected_tx_.send_report(report, neighbour->link);
}

void LinkTx::hear_report(const NeighbourState& from, const protect::Report& report, Clock::time_point now) {
  if (TxState* neighbour = find(from)) neighbour->sender.hear(report, now);
}

void LinkTx::send_acknowledgement(const NeighbourState& to, const retransmit::Frame& frame) {
  if (const TxState* neighbour = find(to)) retransmit_tx_.send_frame(frame, neighbour->link.best);
}

void LinkTx::hear_acknowledgement(const NeighbourState& from, const retransmit::Frame& frame, Clock::time_point now) {
  const TxState* neighbour = find(from);
  if (neighbour == nullptr || !neighbour->retransmitter) return;
  retransmit_tx_.hear(frame, *neighbour->retransmitter, neighbour->link.best, now);
  wake_at(neighbour->retransmitter->next_due());
}

LinkTx::TxState* LinkTx::find(const NeighbourState& state) {
  const auto found = std::find_if(neighbours_.begin(), neighbours_.end(),
                                  [&](const auto& one) { return one.second.state.get() == &state; });
  return found == neighbours_.end() ? nullptr : &found->second;
}

}  // namespace mesagate::link
