#include "drivers/link/fragments.hpp"

namespace mesagate::link {
namespace {

constexpr std::uint16_t kFragmentFlag = 0x8000;
constexpr std::size_t kFragmentHeaderBytes = 14;
constexpr std::size_t kTrainBytes = 60000;  // About the most that the kernel takes as one GSO train.

}  // namespace

void Fragmenter::set_layout(std::size_t frame_bytes, std::size_t prefix_bytes) {
  frame_bytes_ = frame_bytes;
  prefix_bytes_ = prefix_bytes;
  const std::size_t most_fragments =
      kMaxRecordBytes / (frame_bytes - kOverheadBytes - prefix_bytes - kFragmentHeaderBytes) + 2;
  buffer_.resize(std::max(buffer_.size(), 2 * kTrainBytes + most_fragments * frame_bytes));
}

bool Fragmenter::fits_a_frame(std::size_t record_bytes) const {
  return kOverheadBytes + prefix_bytes_ + kWholeHeaderBytes + record_bytes <= frame_bytes_;
}

bool Fragmenter::is_full() const { return !taken_ && frames_.size() * frame_bytes_ >= 2 * kTrainBytes; }

void Fragmenter::add(Parts record, Clock::time_point deadline) {
  if (taken_) begin_frames();
  const std::size_t size = record[0].size() + record[1].size() + record[2].size();
  if (fits_a_frame(size) && plaintext_.room() < kWholeHeaderBytes + size) begin_frame();
  if (kWholeHeaderBytes + size <= plaintext_.room()) {
    plaintext_.put(static_cast<std::uint16_t>(size));
    append(record, size, deadline);
  } else {
    ++last_record_number_;
    for (std::size_t offset = 0; offset < size;)
      offset += add_fragment(record, last_record_number_, size, offset, deadline);
  }
  ++frames_.back().records;
}

void Fragmenter::add_part(CutRecord& record, std::size_t frames, Clock::time_point deadline) {
  begin_frames();
  if (record.sent == 0) record.number = ++last_record_number_;
  Parts rest{Bytes(record.bytes).subspan(record.sent)};
  for (; frames != 0 && !record.has_left(); --frames)
    record.sent += add_fragment(rest, record.number, record.bytes.size(), record.sent, deadline);
  if (record.has_left()) ++frames_.back().records;
}

std::size_t Fragmenter::add_fragment(Parts& rest, std::uint32_t number, std::size_t size, std::size_t offset,
                                     Clock::time_point deadline) {
  if (plaintext_.room() <= kFragmentHeaderBytes) begin_frame();
  const std::size_t length = std::min(size - offset, plaintext_.room() - kFragmentHeaderBytes);
  plaintext_.put(static_cast<std::uint16_t>(kFragmentFlag | length));
  plaintext_.put(number);
  plaintext_.put(static_cast<std::uint32_t>(size));
  plaintext_.put(static_cast<std::uint32_t>(offset));
  append(rest, length, deadline);
  if (offset + length < size) frames_.back().cut_record = number;
  return length;
}

void Fragmenter::append(Parts& record, std::size_t bytes, Clock::time_point deadline) {
  frames_.back().deadline = std::max(frames_.back().deadline, deadline);
  for (Bytes& part : record) {
    const std::size_t length = std::min(bytes, part.size());
    plaintext_.put_bytes(part.first(length));
    part = part.subspan(length);
    bytes -= length;
  }
}

void Fragmenter::begin_frames() {
  taken_ = false;
  frames_.clear();
  begin_frame();
}

void Fragmenter::begin_frame() {
  if (!frames_.empty()) end_frame();
  const auto frame = std::span(buffer_).subspan(frames_.size() * frame_bytes_, frame_bytes_);
  frames_.push_back({frame, 0});
  plaintext_ = WireWriter(frame.subspan(kHeaderBytes + prefix_bytes_, frame_bytes_ - kOverheadBytes - prefix_bytes_));
}

void Fragmenter::end_frame() { frames_.back().bytes = frames_.back().bytes.first(frame_bytes_ - plaintext_.room()); }

std::span<const DataFrame> Fragmenter::take() {
  if (taken_) return {};
  taken_ = true;
  end_frame();
  if (pads_) pad_into_trains();
  return frames_;
}

// Frames of one size go down the kernel's stack as one GSO train, which a shorter frame ends. So a frame that is
// nearly as long as the longest is padded to match it. Many frames in one batch show that the sender is short of CPU
// time rather than of bandwidth, and then more padding is worth it.
void Fragmenter::pad_into_trains() {
  constexpr std::size_t kBusyFrames = 16;
  std::size_t longest = 0;
  for (const DataFrame& frame : frames_) longest = std::max(longest, frame.bytes.size());
  const std::size_t most_padding = frames_.size() >= kBusyFrames ? longest / 2 : longest / 6;
  for (DataFrame& frame : std::span(frames_).first(frames_.size() - 1)) {
    const std::size_t gap = longest - frame.bytes.size();
    if (gap > most_padding) continue;
    std::fill_n(frame.bytes.last(kTagBytes).data(), gap, 0);
    frame.bytes = {frame.bytes.data(), longest};
  }
}

bool Reassembler::reassemble(KeyId key, Bytes plaintext, Clock::time_point now, const Deliver& deliver) {
  WireReader in(plaintext);
  while (in.rest().size() >= kWholeHeaderBytes) {
    const auto length_field = in.get<std::uint16_t>();
    if (length_field == 0) break;  // padding
    if ((length_field & kFragmentFlag) == 0) {
      const Bytes record = in.get_bytes(length_field);
      if (in.ok()) deliver(record);
      continue;
    }
    const auto number = in.get<std::uint32_t>();
    const std::size_t size = in.get_up_to<std::uint32_t>(kMaxRecordBytes);
    const std::size_t offset = in.get<std::uint32_t>();
    const Bytes fragment = in.get_bytes(length_field - kFragmentFlag);
    if (!in.ok() || fragment.empty() || offset + fragment.size() > size) return false;

    const auto record = find_or_add(key, number, size, now);
    if (record->bytes.size() != size || record->missing < fragment.size()) return false;
    std::copy(fragment.begin(), fragment.end(), &record->bytes[offset]);
    record->missing -= fragment.size();
    record->has_end = record->has_end || offset + fragment.size() == size;
    if (record->missing != 0) continue;
    deliver(record->bytes);
    release(record);
  }
  return in.ok();
}

Reassembler::Iterator Reassembler::find(KeyId key, std::uint32_t number) {
  return std::find_if(records_.begin(), end(),
                      [&](const PartialRecord& one) { return one.number == number && one.key == key; });
}

Reassembler::Iterator Reassembler::find_or_add(KeyId key, std::uint32_t number, std::size_t size,
                                               Clock::time_point now) {
  const auto found = find(key, number);
  if (found != end()) return found;
  while (unfinished_ == limits_.records || bytes_ + size > kMaxBytes) lose_oldest();
  bytes_ += size;
  if (unfinished_ == records_.size()) records_.emplace_back();
  const auto fresh = end();
  ++unfinished_;
  fresh->bytes.assign(size, 0);  // so that overlapping pieces cannot bring out an earlier record's bytes
  *fresh = {key, number, size, now + limits_.timeout, std::move(fresh->bytes)};
  return fresh;
}

void Reassembler::release(Iterator record) {
  bytes_ -= record->bytes.size();
  std::rotate(record, record + 1, records_.begin() + static_cast<std::ptrdiff_t>(unfinished_--));
  if (records_.size() > kMaxUnfinished) records_.pop_back();
}

void Reassembler::lose_oldest() {
  if (records_.front().has_end || !limits_.counts_only_with_end) ++losses_;
  release(records_.begin());
}

bool Reassembler::give_up(KeyId key, std::uint32_t number) {
  const auto found = find(key, number);
  if (found == end() || !found->has_end) return false;
  release(found);
  return true;
}

void Reassembler::expire(Clock::time_point now) {
  while (next_expiry() <= now) lose_oldest();
}

std::vector<PartialRecord> Reassembler::snapshot() const {
  return {records_.begin(), records_.begin() + static_cast<std::ptrdiff_t>(unfinished_)};
}

void Reassembler::restore(const std::vector<PartialRecord>& records, Clock::time_point now) {
  for (const PartialRecord& record : records) {
    const auto added = find_or_add(record.key, record.number, record.bytes.size(), now);
    added->missing = record.missing;
    added->has_end = record.has_end;
    if (added->bytes.size() == record.bytes.size()) added->bytes = record.bytes;
  }
}

Clock::time_point Reassembler::next_expiry() const {
  return unfinished_ == 0 ? Clock::time_point::max() : records_.front().deadline;
}

}  // namespace mesagate::link
