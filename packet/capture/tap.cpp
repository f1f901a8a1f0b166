#include "packet/capture/tap.hpp"

#include "packet/packet_counters.hpp"

namespace mesagate::capture {

std::vector<Selection> Tap::selections() {
  std::vector<Selection> all;
  auto in = state_.enter();
  all.reserve(in->captures.size());
  for (const auto& [id, capture] : in->captures) all.push_back(capture.selection);
  return all;
}

std::optional<Tap::CaptureId> Tap::begin(const Selection& selection) {
  Blob records;
  records.reserve(kBufferBytes);
  auto in = state_.enter();
  if (in->captures.size() == kMostCaptures) return std::nullopt;
  const CaptureId id = ++in->changes;
  in->captures.emplace(id, Capture{selection, std::move(records)});
  generation_.store(id, std::memory_order_relaxed);
  return id;
}

Tap::Progress Tap::collect(CaptureId id, Blob& records) {
  records.clear();
  records.reserve(kBufferBytes);
  auto in = state_.enter();
  Capture& capture = in->captures.at(id);
  capture.records.swap(records);
  return capture.progress();
}

// What takes time to free is destroyed outside the monitor.
Tap::Progress Tap::end(CaptureId id, Blob& records) {
  records = Blob();
  TransitFlows forgotten;
  auto in = state_.enter();
  Capture capture = std::move(in->captures.extract(id).mapped());
  capture.records.swap(records);
  if (in->captures.empty()) forgotten.swap(in->transit_flows);
  generation_.store(in->captures.empty() ? 0 : ++in->changes, std::memory_order_relaxed);
  return capture.progress();
}

void Tap::note_lost(std::uint64_t packets) {
  auto in = state_.enter();
  in->totals.skipped += packets;
}

// The clock is read inside the monitor, so that the records are in the order of their times.
void Tap::write(std::span<const Packet> packets) {
  auto in = state_.enter();
  const std::chrono::nanoseconds time = std::chrono::system_clock::now().time_since_epoch();
  for (auto& [id, capture] : in->captures) {
    for (const Packet& packet : packets) in->offer(capture, packet, time);
  }
}

void Tap::State::offer(Capture& capture, const Packet& packet, std::chrono::nanoseconds time) {
  const Selection& selection = capture.selection;
  if (capture.progress().is_complete || !selection.concerns(packet)) return;
  const Bytes header = packet.header.first(std::min(packet.header.size(), selection.snap_length));
  const Bytes payload = packet.payload.first(std::min(packet.payload.size(), selection.snap_length - header.size()));
  const bool fits = capture.records.size() + kMostRecordOverhead + header.size() + payload.size() <= kBufferBytes;
  if (!fits || (selection.clients && !packet.client)) {
    ++capture.counts.skipped;
    ++totals.skipped;
    return;
  }
  const auto name = names.find(packet.driver);
  append(capture.records,
         {.time = time,
          .interface = name != names.end() ? std::string_view(name->second) : ":removed",
          .side = packet.side,
          .outgoing = packet.outgoing,
          .tos = packet.tos,
          .from = packet.from,
          .to = packet.to,
          .drop_reason = packet.drop ? name_of(packet.drop->reason) : "",
          .error = static_cast<std::uint16_t>(packet.drop ? packet.drop->error : 0),
          .length = static_cast<std::uint32_t>(packet.header.size() + packet.payload.size()),
          .payload = payload},
         header);
  ++capture.counts.captured;
  ++totals.captured;
}

void Tap::skip(std::uint64_t count) {
  auto in = state_.enter();
  for (auto& [id, capture] : in->captures) {
    if (capture.progress().is_complete) continue;
    capture.counts.skipped += count;
    in->totals.skipped += count;
  }
}

void Tap::remove_driver(DriverId driver) {
  auto in = state_.enter();
  in->names.erase(in->names.find(driver));
}

// A flow that has given way is remembered again at its next request.
void Tap::remember(GatewayId entry, SessionId flow, const FlowEnds& ends) {
  auto in = state_.enter();
  if (in->captures.empty()) return;
  TransitFlows& flows = in->transit_flows;
  const auto added = flows.insert_or_assign({entry, flow}, ends).first;
  if (flows.size() > kMostTransitFlows) flows.erase(added == flows.begin() ? std::next(added) : flows.begin());
}

std::optional<FlowEnds> Tap::recall(GatewayId entry, SessionId flow) {
  auto in = state_.enter();
  const auto found = in->transit_flows.find({entry, flow});
  return found == in->transit_flows.end() ? std::nullopt : std::optional(found->second);
}

}  // namespace mesagate::capture
