#include "drivers/link/link_rx.hpp"

namespace mesagate::link {

/// Carries out what a neighbour's protect::Receiver decides about one frame.
class LinkRx::ProtectEffects final : public protect::Receiver::Effects {
 public:
  ProtectEffects(LinkRx& rx, KeyState& state, Batcher& batcher) : rx_(rx), state_(state), batcher_(batcher) {}

  void deliver(Bytes payload, protect::Kind kind) override {
    const Protection protect = kind == protect::Kind::copy ? Protection::duplicate : Protection::repair;
    const std::uint64_t datagrams = rx_.unpack(payload, protect, state_, batcher_);
    if (kind == protect::Kind::parity)
      state_.neighbour->traffic.repaired.fetch_add(datagrams, std::memory_order_relaxed);
  }
  void send_report(const protect::Report& report) override { rx_.tx_.enter()->send_report(*state_.neighbour, report); }
  void hear_report(const protect::Report& report) override {
    rx_.tx_.enter()->hear_report(*state_.neighbour, report, rx_.now_);
  }

 private:
  LinkRx& rx_;
  KeyState& state_;
  Batcher& batcher_;
};

void LinkRx::accept(const ReceivedTrain& train, std::span<std::uint8_t> bytes, Clock::time_point now,
                    Batcher& batcher) {
  if (train.to_group) return;  // the control socket has a copy
  update_keys();
  now_ = now;
  const PeerEndpoint from{train.remote, train.local.value_or(Ip{})};
  train.for_each([&](std::size_t offset, std::size_t length) { open(bytes.subspan(offset, length), from, batcher); });
}

// Keys reach the mailbox before the handshake frame that lets the peer use them is sent, so no data frame outruns them.
void LinkRx::update_keys() {
  if (!mailbox_.keys_changed.load(std::memory_order_acquire)) return;
  auto in = mailbox_.contents.enter();
  mailbox_.keys_changed.store(false, std::memory_order_relaxed);
  std::erase_if(keys_, [&](const auto& state) { return !in->keys.contains(state.first); });
  for (const auto& [id, one] : in->keys) keys_.try_emplace(id, KeyState{one});
}

void LinkRx::open(std::span<std::uint8_t> frame, const PeerEndpoint& from, Batcher& batcher) {
  refusals_.begin_frame(frame, from);
  const auto header = FrameHeader::read(frame);
  if (header && header->type != FrameType::data) return pass_to_control(frame, from);
  const auto found = header ? keys_.find(header->key) : keys_.end();
  if (found == keys_.end()) return refusals_.refuse(DropReason::unauthenticated, from.remote);
  KeyState& state = found->second;
  const auto opened = state.keys->open_data(*header, frame, now_);
  if (const DropReason* reason = std::get_if<DropReason>(&opened)) return refusals_.refuse(*reason, from.remote);
  if (state.keys->data_opener.is_newest(*header)) report_source(state, from);
  if (state.keys->reports_wanted.load(std::memory_order_relaxed)) report_arrival(state, header->counter, frame.size());
  last_source_ = from.remote;

  WireReader in(std::get<Bytes>(opened));
  const DataKind kind = state.keys->features.data_kinds ? in.get<DataKind>() : DataKind::plain;
  const DataKind last_kind = state.keys->features.timing ? DataKind::retransmit : DataKind::protect;
  if (!in.ok() || kind > last_kind) return refusals_.refuse(DropReason::malformed, from.remote);
  if (kind == DataKind::plain) {
    unpack(in.rest(), Protection::none, state, batcher);
    return;
  }
  if (kind == DataKind::retransmit) {
    const auto on_pieces = [&](Bytes pieces, Duration delay) {
      return unpack(pieces, Protection::retransmit, state, batcher, delay);
    };
    if (!retransmit_.receive(in.rest(), {*state.neighbour, from.remote, now_, std::cref(on_pieces)}))
      refusals_.refuse(DropReason::malformed, from.remote);
    return;
  }
  ProtectEffects effects(*this, state, batcher);
  if (!state.neighbour->protect.receive(in.rest(), now_, effects)) refusals_.refuse(DropReason::malformed, from.remote);
}

void LinkRx::report_arrival(KeyState& state, std::uint64_t counter, std::size_t frame_bytes) {
  const auto report = state.reporter.note_arrival(counter, frame_bytes, now_);
  if (!report) return;
  mailbox_.contents.enter()->arrival_reports[state.keys->id()] = *report;
  mailbox_.control_wakeup.ring();
}

// Only the control process decides where a neighbour is. It hears of each change, and of the next frame if it asks.
void LinkRx::report_source(KeyState& state, const PeerEndpoint& from) {
  if (state.source == from && !state.keys->source_wanted.load(std::memory_order_relaxed)) return;
  state.source = from;
  state.keys->source_wanted.store(false, std::memory_order_relaxed);
  mailbox_.contents.enter()->new_endpoints[state.keys->id()] = from;
  mailbox_.control_wakeup.ring();
}

std::uint64_t LinkRx::unpack(Bytes pieces, Protection protect, KeyState& state, Batcher& batcher, Duration delay) {
  Volume volume;
  const auto on_record = [&](Bytes record) { deliver(record, protect, delay, state, volume, batcher); };
  const KeyId key = protect == Protection::none ? state.keys->id() : state.neighbour->reassembly_key;
  Reassembler& reassembler = protect == Protection::retransmit ? retransmit_.records() : reassembler_;
  if (!reassembler.reassemble(key, pieces, now_, std::cref(on_record)))
    refusals_.refuse(DropReason::malformed, last_source_);
  state.neighbour->traffic.in.add(volume);
  if (!feedback_.empty()) report_feedback(state.keys->id());
  return volume.packets;
}

void LinkRx::deliver(Bytes record, Protection protect, Duration delay, KeyState& state, Volume& volume,
                     Batcher& batcher) {
  WireReader in(record);
  const auto hops = in.get<std::uint8_t>();
  const auto tos = in.get<std::uint8_t>();
  const bool is_marked = state.keys->features.marks && (hops & kMarkedFlag) != 0;
  std::optional<order::Stamp> stamp;
  if (state.keys->features.timing && WireReader(in).get<RecordForm>() == RecordForm::stamped) {
    in.get<RecordForm>();
    stamp = order::Stamp::read(in, now_ - delay);
  }
  std::variant<Bytes, DropReason> expanded = in.rest();
  if (state.keys->features.short_headers)
    expanded = state.neighbour->decompressor.expand(in.rest(), now_, expanded_, feedback_);
  if (!in.ok()) expanded = DropReason::malformed;
  if (const DropReason* reason = std::get_if<DropReason>(&expanded)) return refusals_.refuse(*reason, last_source_);
  const Bytes payload = std::get<Bytes>(expanded);
  volume.add(payload.size());
  const NeighbourId sender =
      state.keys->identified ? state.neighbour->id.load(std::memory_order_relaxed) : NeighbourId{};
  const Datagram datagram{.payload = payload,
                          .kind = Datagram::Kind::from_link,
                          .tos = tos,
                          .hops = static_cast<std::uint8_t>(is_marked ? hops - kMarkedFlag : hops),
                          .treatment = {protect, is_marked, stamp ? stamp->latency_ms : std::uint16_t{0}},
                          .remote = last_source_,
                          .identified_sender = sender};
  stamp ? deliver_stamped(datagram, *stamp, batcher) : batcher.add(datagram);
}

// Only the last gateway puts a flow in order. To hold it on the way too would spend the time that later links need.
void LinkRx::deliver_stamped(Datagram datagram, const order::Stamp& stamp, Batcher& batcher) {
  WireReader in(datagram.payload);
  const Envelope envelope = Envelope::read(in);
  if (!in.ok() || datagram.payload.size() > kMaxRecordBytes)
    return refusals_.refuse(DropReason::malformed, last_source_);
  if (envelope.to == batcher.self())
    return resequencer_.add(datagram, order::FlowKey::of(envelope), stamp, now_, batcher);
  static_assert(kMaxRecordBytes + order::Stamp::kTrailerBytes <= Batch::kBytes);
  in_transit_.assign(datagram.payload.begin(), datagram.payload.end());
  stamp.append_trailer(in_transit_, now_);
  datagram.payload = in_transit_;
  datagram.has_trailer = true;
  batcher.add(datagram);
}

PacketStats LinkRx::stats() const {
  PacketStats stats = refusals_.counters.read();
  stats.queued += resequencer_.held_datagrams();
  return stats;
}

void LinkRx::save(LinkSnapshot& snapshot) {
  snapshot.partial_records = reassembler_.snapshot();
  snapshot.retransmit_records = retransmit_.records().snapshot();
  snapshot.ordered_flows = resequencer_.snapshot();
}

void LinkRx::restore(const LinkSnapshot& snapshot, Clock::time_point now) {
  reassembler_.restore(snapshot.partial_records, now);
  retransmit_.records().restore(snapshot.retransmit_records, now);
  resequencer_.restore(snapshot.ordered_flows, now);
}

void LinkRx::report_feedback(KeyId key) {
  auto in = mailbox_.contents.enter();
  if (in->feedback.empty()) mailbox_.control_wakeup.ring();
  std::vector<ContextFeedback>& waiting = in->feedback[key];
  feedback_.resize(std::min(feedback_.size(), kContextSlots - waiting.size()));
  waiting.insert(waiting.end(), feedback_.begin(), feedback_.end());
  feedback_.clear();
}

void LinkRx::pass_to_control(Bytes control_frame, const PeerEndpoint& from) {
  auto in = mailbox_.contents.enter();
  if (in->control_frames.size() == Mailbox::kMaxMissteered)
    return refusals_.refuse(DropReason::link_limit, from.remote);
  in->control_frames.push_back({Blob(control_frame.begin(), control_frame.end()), from});
  mailbox_.control_wakeup.ring();
}

Clock::time_point LinkRx::on_tick(Clock::time_point now, Batcher& batcher) {
  now_ = std::max(now_, now);
  update_keys();
  if (mailbox_.has_data_frames.exchange(false, std::memory_order_acquire)) {
    std::vector<MissteeredFrame> missteered_frames = std::exchange(mailbox_.contents.enter()->data_frames, {});
    for (MissteeredFrame& missteered : missteered_frames) open(missteered.frame, missteered.from, batcher);
  }
  for (Reassembler* reassembler : {&reassembler_, &retransmit_.records()}) {
    reassembler->expire(now);
    refusals_.counters.refuse(DropReason::reassembly, reassembler->take_losses(), last_source_);
  }
  retransmit_.acknowledge(keys_, now_);
  if (now_ >= mailbox_.tx_due.load()) tx_.enter()->advance(now_);
  return std::min({reassembler_.next_expiry(), resequencer_.advance(now_, batcher), retransmit_.next_due(),
                   mailbox_.tx_due.load()});
}

}  // namespace mesagate::link
