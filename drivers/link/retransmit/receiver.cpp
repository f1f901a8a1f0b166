#include "drivers/link/retransmit/receiver.hpp"

namespace mesagate::link::retransmit {

bool Receiver::receive(const Frame& frame, Clock::time_point now, const std::function<void(const GivenUp&)>& give_up) {
  const Header& header = frame.header;
  Series& series = series_[dscp_of_series(header.number)];
  const bool is_probe = header.kind == Kind::probe;
  for (WireReader in(frame.body); is_probe && !in.rest().empty();) {
    const GivenUp lost = GivenUp::read(in);
    if (series.done.admit(header.number - lost.distance)) give_up(lost);
  }
  const bool is_new = !is_probe && series.done.admit(header.number);
  series.note(header, now);
  return is_new;
}

void Receiver::Series::note(const Header& header, Clock::time_point now) {
  if (!protect::is_same_series(newest, header.number)) newest = first_missing = 0;
  newest = std::max(newest, header.number);
  first_missing = std::max({first_missing, header.first(), newest + 1 - kWindow});
  while (has_gap() && !done.is_fresh(first_missing)) ++first_missing;
  senders_clock_us = header.clock_us;
  heard_at = now;
  // The sender allows a frame at least 1 ms to be merely late, so it would ignore a request that left at once.
  constexpr std::chrono::milliseconds kDelay{2};
  due =
      std::min(due, std::max(now + kDelay, acknowledged_at + (has_gap() ? kRequestSpacing : kAcknowledgementSpacing)));
}

void Receiver::advance(Clock::time_point now, const std::function<void(const Frame&)>& send) {
  for (auto& [dscp, series] : series_) {
    if (now < series.due) continue;
    const auto span = static_cast<std::uint16_t>(series.newest + 1 - series.first_missing);
    bitmap_.assign((span + 7U) / 8, 0);
    for (unsigned bit = 0; bit < span; ++bit) {
      if (series.done.is_fresh(series.first_missing + bit))
        bitmap_[bit / 8] |= static_cast<std::uint8_t>(1U << bit % 8);
    }
    const Duration silence = now - series.heard_at;
    send({{Kind::acknowledgement, series.newest, span, series.senders_clock_us + clock_us_of(silence)}, bitmap_});
    series.acknowledged_at = now;
    series.due = series.has_gap() && silence < kPatience ? now + kRequestSpacing : Clock::time_point::max();
  }
}

Clock::time_point Receiver::next_due() const {
  auto next = Clock::time_point::max();
  for (const auto& [dscp, series] : series_) next = std::min(next, series.due);
  return next;
}

std::vector<ReplayWindow::Snapshot> Receiver::snapshot() const {
  std::vector<ReplayWindow::Snapshot> windows;
  for (const auto& [dscp, series] : series_) std::ranges::move(series.done.snapshot(), std::back_inserter(windows));
  return windows;
}

void Receiver::restore(const std::vector<ReplayWindow::Snapshot>& windows) {
  std::map<std::uint8_t, std::vector<ReplayWindow::Snapshot>> by_dscp;
  for (const ReplayWindow::Snapshot& window : windows) by_dscp[dscp_of_series(window.newest)].push_back(window);
  for (const auto& [dscp, own] : by_dscp) series_[dscp].done.restore(own);
}

}  // namespace mesagate::link::retransmit
