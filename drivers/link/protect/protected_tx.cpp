#include "drivers/link/protect/protected_tx.hpp"

namespace mesagate::link::protect {
namespace {

constexpr std::size_t kPrefixBytes = sizeof(DataKind) + kAddedBytes;

const TxPath& path_of_second_copies(const TxLink& link) { return link.second ? *link.second : link.best; }

/// The queue waits only for the limits of the best path. So second copies are left out while another limit is in debt.
bool has_room_for_second_copy(const TxLink& link, Clock::time_point now) {
  bool has_room = true;
  path_of_second_copies(link).for_each_limit([&](BandwidthLimit& limit) {
    const bool is_shared = &limit == link.best.line_limit.get() || &limit == link.best.path_limit.get();
    if (!is_shared && !limit.admits_second_copy(now)) has_room = false;
  });
  return has_room;
}

}  // namespace

void ProtectedTx::set_layout(Fragmenter& fragmenter, Protection protect, const TxLink& link) {
  const TxPath& other = protect == Protection::duplicate ? path_of_second_copies(link) : link.best;
  fragmenter.set_layout(std::min(link.best.frame_bytes, other.frame_bytes), kPrefixBytes);
}

void ProtectedTx::send(std::span<const DataFrame> frames, Protection protect, std::uint8_t dscp, Sender& sender,
                       const TxLink& link, Clock::time_point now) {
  begin();
  if (protect == Protection::repair) sender.advance(now, append_);  // first, so that parity counts as no datagram
  for (const DataFrame& frame : frames) {
    const Bytes payload = frame.bytes.first(frame.bytes.size() - kTagBytes).subspan(kHeaderBytes + kPrefixBytes);
    records_ = frame.records;
    if (protect == Protection::repair) {
      sender.send_original(payload, now, append_);
    } else {
      sender.send_copy(payload, append_);
    }
  }
  if (protect == Protection::repair) return seal_and_send(link.best, buffer_, dscp);

  // Each copy is sealed for itself, so that each path's loss is still measured. Only the first counts as forwarded.
  second_copies_ = buffer_;
  seal_and_send(link.best, buffer_, dscp);
  for (Place& place : places_) place.records = 0;
  const TxPath& other = path_of_second_copies(link);
  if (other.bits_per_second() == 0) return seal_and_send(other, second_copies_, dscp);
  for (const Place& place : places_) {
    if (!has_room_for_second_copy(link, now)) return;
    other.seal_and_send(std::array{DataFrame{std::span(second_copies_).subspan(place.offset, place.size), 0}}, dscp);
  }
}

void ProtectedTx::send_report(const Report& report, const TxLink& link) {
  begin();
  emit_report(report, append_);
  seal_and_send(link.best, buffer_, 0);
}

void ProtectedTx::begin() {
  places_.clear();
  buffer_.clear();
}

void ProtectedTx::append(Bytes header, Bytes body) {
  const std::size_t size = kOverheadBytes + sizeof(DataKind) + header.size() + body.size();
  places_.push_back({buffer_.size(), size, std::exchange(records_, std::uint16_t{0})});
  buffer_.resize(buffer_.size() + size);
  const auto text = std::span(buffer_).last(size - kHeaderBytes);
  WireWriter out(text);
  out.put(DataKind::protect);
  out.put_bytes(header);
  out.put_bytes(body);
}

void ProtectedTx::seal_and_send(const TxPath& path, Blob& buffer, std::uint8_t dscp) {
  frames_.clear();
  for (const Place& place : places_)
    frames_.push_back({std::span(buffer).subspan(place.offset, place.size), place.records});
  path.seal_and_send(frames_, dscp);
}

}  // namespace mesagate::link::protect
