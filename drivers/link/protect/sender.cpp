#include "drivers/link/protect/sender.hpp"

namespace mesagate::link::protect {
namespace {

constexpr std::size_t kMaxUnreported = 4096;

void emit_frame(const SeriesHeader& header, Bytes body, const Emit& emit) {
  std::array<std::uint8_t, kAddedBytes> buffer{};
  WireWriter out(buffer);
  header.write(out);
  emit(out.written(), body);
}

}  // namespace

void emit_report(const Report& report, const Emit& emit) {
  std::array<std::uint8_t, Report::kBytes> body{};
  WireWriter out(body);
  report.write_body(out);
  emit_frame({Kind::report, report.newest}, body, emit);
}

Sender::Sender(std::uint64_t random)
    : next_number_((1ULL << 32U) + (random >> 2U)), next_copy_(next_number_), heard_{.newest = next_number_ - 1} {}

void Sender::send_copy(Bytes payload, const Emit& emit) { emit_frame({Kind::copy, next_copy_++}, payload, emit); }

void Sender::send_original(Bytes payload, Clock::time_point now, const Emit& emit) {
  advance(now, emit);
  queue_watch_.note_sent(next_number_, now);
  emit_frame({Kind::original, next_number_++}, payload, emit);
  if (originals_ == 0) due_ = now + kBlockTime;
  if (originals_ == symbols_.size()) symbols_.emplace_back();
  make_symbol(payload, symbols_[originals_++]);
  if (originals_ == kMaxOriginals) finish_block(now, emit);
}

void Sender::advance(Clock::time_point now, const Emit& emit) {
  if (now >= due_) finish_block(now, emit);
}

void Sender::finish_block(Clock::time_point now, const Emit& emit) {
  std::size_t size = 0;
  for (const Blob& symbol : std::span(symbols_).first(originals_)) size = std::max(size, symbol.size());
  const std::size_t parity = back_off_.is_paused(now) ? 0 : model_.parity_for(originals_, most_parity(size));
  const std::size_t originals = std::exchange(originals_, 0);
  due_ = Clock::time_point::max();
  if (unreported_.size() == kMaxUnreported) unreported_.pop_front();
  unreported_.push_back({next_number_ + parity - 1, originals, parity});
  if (parity == 0) return;

  symbols_.resize(std::max(symbols_.size(), originals + parity));
  places_.clear();
  for (std::size_t place = 0; place < originals + parity; ++place) {
    symbols_[place].resize(size);
    places_.push_back({place < originals ? place : place - originals, symbols_[place].data()});
  }
  code_.encode(std::span(places_).first(originals), std::span(places_).subspan(originals), size);
  queue_watch_.note_sent(next_number_, now);
  for (std::size_t index = 0; index < parity; ++index) {
    emit_frame({Kind::parity, next_number_++, static_cast<std::uint8_t>(originals), static_cast<std::uint8_t>(index)},
               symbols_[originals + index], emit);
  }
}

// One parity frame for two originals, rounded up. Each is as long as the longest original, so where the sizes differ
// much there are fewer: parity never takes more bytes than its block, whatever the receiver reports.
std::size_t Sender::most_parity(std::size_t longest) const {
  constexpr std::size_t kAroundEachFrame = 64;  // roughly the headers of IP, UDP and the link
  std::size_t bytes = 0;
  for (const Blob& symbol : std::span(symbols_).first(originals_)) bytes += kAroundEachFrame + symbol.size();
  return std::min((originals_ + 1) / 2, bytes / (kAroundEachFrame + longest));
}

void Sender::hear(const Report& report, Clock::time_point now) {
  if (report.newest <= heard_.newest || report.newest >= next_number_) return;  // overtaken, or about another sender
  const auto sent = static_cast<double>(report.newest - heard_.newest);
  const double parity_share = take_blocks_up_to(report.newest);
  const Report before = std::exchange(heard_, report);
  const Duration elapsed = now - std::exchange(heard_at_, now);
  const auto growth = [&](std::uint32_t Report::*count) {
    return static_cast<double>(static_cast<std::int32_t>(report.*count - before.*count));
  };
  if (growth(&Report::received) <= 0) return;  // the receiver has restarted, and its totals with it

  // Frames that were counted as lost and then arrived are set off against the next losses.
  if (growth(&Report::lost) < 0) heard_.lost = before.lost;
  const double lost = std::clamp(growth(&Report::lost), 0.0, sent);
  const double frames = std::min(growth(&Report::received) + lost, sent);
  const LossSample sample{.frames = frames,
                          .lost = lost,
                          .bursts = std::clamp(growth(&Report::bursts), std::min(lost, 1.0), lost),
                          .parity = frames * parity_share};
  const QueueWatch::Queue queue = queue_watch_.add(report.newest, sample, elapsed, now);
  if (queue == QueueWatch::Queue::standing) model_.add_queued(sample);
  if (queue == QueueWatch::Queue::none) {
    model_.add(sample, elapsed);
    back_off_.add(sample, now);
  }
}

// Returns the share of parity among their frames. Whole blocks give a steadier figure than the report's exact stretch.
double Sender::take_blocks_up_to(std::uint64_t number) {
  std::size_t originals = 0;
  std::size_t parity = 0;
  for (; !unreported_.empty() && unreported_.front().last <= number; unreported_.pop_front()) {
    originals += unreported_.front().originals;
    parity += unreported_.front().parity;
  }
  return parity == 0 ? 0 : static_cast<double>(parity) / static_cast<double>(originals + parity);
}

}  // namespace mesagate::link::protect
