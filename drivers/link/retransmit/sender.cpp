#include "drivers/link/retransmit/sender.hpp"

namespace mesagate::link::retransmit {
namespace {

using std::chrono::milliseconds;

/// About what a frame takes on the line beside its body.
constexpr std::size_t kWrappingBytes = 76;
/// So much fits a probe on any path.
constexpr std::size_t kNoticesBytes = 128 * GivenUp::kBytes;
constexpr unsigned kMostNotices = 32;
constexpr std::size_t kFewFrames = 256;
constexpr milliseconds kSweepSpacing{250};

}  // namespace

Header Sender::add(Bytes body, GivenUp contents, std::uint8_t dscp, Clock::time_point deadline, Clock::time_point now) {
  Series& series = series_[dscp];
  if (series.oldest == 0) series.oldest = (std::uint64_t{dscp} << kDscpShift) + (1ULL << 32U) + (random_ >> 9U);
  while (!series.kept.empty() &&
         (series.kept.size() == kWindow || bytes_ >= kMaxBytes || interface_bytes_ >= kMaxInterfaceBytes))
    drop_oldest(series);
  if (bytes_ == 0) sweep_due_ = now + kSweepSpacing;
  series.kept.push_back({{body.begin(), body.end()}, contents, now, now, std::min(deadline, now + kLongest)});
  bytes_ += sizeof(Kept) + body.size();
  interface_bytes_ += sizeof(Kept) + body.size();
  allowance_.earn(kWrappingBytes + body.size(), series.round_trip.has_standing_queue());
  series.probes = 0;
  series.schedule_probe(now);
  return series.header(Kind::original, series.newest(), now);
}

Header Sender::Series::header(Kind kind, std::uint64_t number, Clock::time_point now) const {
  return {kind, number, static_cast<std::uint16_t>(number + 1 - oldest), clock_us_of(now.time_since_epoch())};
}

// A probe waits for longer than the gaps in a call, unless that would leave no time to answer it. After four probes,
// the wait doubles.
void Sender::Series::schedule_probe(Clock::time_point now) {
  const Duration spare = kept.back().deadline - kept.back().first_sent - 3 * round_trip.one_way();
  const Duration longest = std::max<Duration>(milliseconds(25), round_trip.one_way());
  const Duration wait = spare < Duration{} ? longest : std::clamp<Duration>(spare / 2, milliseconds(5), longest);
  probe_due = now + std::min<Duration>(wait * (1U << (std::clamp(probes, 3U, 11U) - 3)), std::chrono::seconds(1));
}

void Sender::hear(const Frame& acknowledgement, std::size_t room, Clock::time_point now, const Emit& emit) {
  const Header& header = acknowledgement.header;
  const auto found = series_.find(dscp_of_series(header.number));
  if (found == series_.end()) return;
  Series& series = found->second;
  if (header.number < series.oldest || header.number > series.newest()) return;  // it is late, or for our former self
  // The work grows with the frames kept, so a faulty neighbour must not cause it at will.
  if (series.kept.size() > kFewFrames && now < series.heard_at + milliseconds(1)) return;
  const auto sample = static_cast<std::int32_t>(clock_us_of(now.time_since_epoch()) - header.clock_us);
  series.round_trip.add(std::clamp<Duration>(std::chrono::microseconds(sample), {}, kLongest));
  if (!allowance_.is_low()) series.round_trip.forget_least(now - series.heard_at);
  series.heard_at = now;
  for (std::uint64_t number = series.oldest; number <= header.number; ++number) {
    if (acknowledgement.lacks(number)) continue;
    series.at(number).is_done = true;
    drop_body(series.at(number));
  }
  give_up(series, header.number, now, emit);  // first, as retransmissions may fill the line's queue
  allowance_.fade(now);
  for (std::uint64_t number = series.oldest; number <= header.number; ++number) resend(series, number, room, now, emit);
  while (!series.kept.empty() && series.kept.front().is_done) drop_oldest(series);
}

// A notice is acknowledged and repeated like the frame that it stands for.
void Sender::give_up(Series& series, std::uint64_t last, Clock::time_point now, const Emit& emit) {
  WireBuilder notices;
  for (std::uint64_t number = series.oldest; number <= last && notices.bytes.size() < kNoticesBytes; ++number) {
    Kept& kept = series.at(number);
    if (kept.is_done || series.can_arrive(kept, now) || !series.is_lost(kept, now)) continue;
    drop_body(kept);
    kept.contents.distance = static_cast<std::uint16_t>(series.newest() - number);
    kept.contents.write(notices);
    kept.last_tried = now;
    kept.is_done = ++kept.notices == kMostNotices;
  }
  if (!notices.bytes.empty()) emit({series.header(Kind::probe, series.newest(), now), notices.bytes});
}

// There is time for few tries, and few frames need more than one. So the later tries get an extra copy, and the last
// possible one gets another. The copies follow with the next requests if there is time, to outlast a burst of loss.
void Sender::resend(Series& series, std::uint64_t number, std::size_t& room, Clock::time_point now, const Emit& emit) {
  Kept& kept = series.at(number);
  const auto may_send = [&] { return room > 0 && !allowance_.is_spent(); };
  if (!series.can_arrive(kept, now) || !may_send()) return;
  const Duration left = kept.deadline - now - series.round_trip.one_way();
  if (series.is_lost(kept, now)) {
    const bool is_last_try = left < series.round_trip.time_to_know() + kRequestSpacing;
    const int extra = (kept.last_tried != kept.first_sent ? 1 : 0) + (is_last_try ? 1 : 0);
    kept.copies_owed = static_cast<std::uint8_t>(allowance_.is_low() ? 1 : 1 + extra);
    kept.last_tried = now;
  }
  while (kept.copies_owed > 0 && may_send()) {
    Header header = series.header(Kind::retransmission, number, now);
    header.age_ms = static_cast<std::uint16_t>(std::chrono::ceil<milliseconds>(now - kept.first_sent).count());
    emit({header, kept.body});
    --kept.copies_owed;
    allowance_.spend(kWrappingBytes + kept.body.size());
    room -= std::min(room, kWrappingBytes + kept.body.size());
    series.probes = 0;
    series.schedule_probe(now);
    if (left > 2 * kRequestSpacing * kept.copies_owed) break;
  }
}

void Sender::note_new_path() {
  for (auto& [dscp, series] : series_) {
    series.round_trip = {};
    series.probes = 0;
    series.probe_due = {};
  }
}

std::vector<KeptFrameSnapshot> Sender::snapshot() const {
  std::vector<KeptFrameSnapshot> frames;
  for (const auto& [dscp, series] : series_) {
    for (std::uint64_t number = series.oldest; const Kept& kept : series.kept)
      frames.push_back(
          {number++, kept.body, kept.contents.datagrams, kept.contents.cut_record, kept.first_sent, kept.deadline});
  }
  return frames;
}

void Sender::restore(const std::vector<KeptFrameSnapshot>& frames) {
  for (const KeptFrameSnapshot& frame : frames) {
    const std::uint8_t dscp = dscp_of_series(frame.number);
    Series& series = series_[dscp];
    if (series.kept.empty()) series.oldest = frame.number;
    add(frame.body, {.datagrams = frame.datagrams, .cut_record = frame.cut_record}, dscp, frame.deadline,
        frame.first_sent);
  }
  note_new_path();
}

void Sender::advance(Clock::time_point now, const Emit& emit) {
  if (now >= sweep_due_) {
    sweep_due_ = now + kSweepSpacing;
    for (auto& [dscp, series] : series_) sweep(series, now);
  }
  for (auto& [dscp, series] : series_) {
    if (series.kept.empty() || now < series.probe_due) continue;
    emit({series.header(Kind::probe, series.newest(), now), {}});
    ++series.probes;
    series.schedule_probe(now);
  }
}

Clock::time_point Sender::next_due() const {
  auto next = Clock::time_point::max();
  for (const auto& [dscp, series] : series_) {
    if (!series.kept.empty()) next = std::min({next, series.probe_due, sweep_due_});
  }
  return next;
}

void Sender::sweep(Series& series, Clock::time_point now) {
  while (!series.kept.empty() && (series.kept.front().is_done || now > series.kept.front().deadline + kLongest))
    drop_oldest(series);
  for (Kept& kept : series.kept) {
    if (now > kept.deadline) drop_body(kept);
  }
}

void Sender::drop_body(Kept& kept) {
  bytes_ -= kept.body.size();
  interface_bytes_ -= kept.body.size();
  kept.body = Blob();
}

void Sender::drop_oldest(Series& series) {
  drop_body(series.kept.front());
  bytes_ -= sizeof(Kept);
  interface_bytes_ -= sizeof(Kept);
  series.kept.pop_front();
  ++series.oldest;
}

}  // namespace mesagate::link::retransmit
