#include "drivers/link/protect/series.hpp"

namespace mesagate::link::protect {

bool DuplicateFilter::is_fresh(std::uint64_t number) const {
  return std::all_of(windows_.begin(), windows_.end(), [&](const ReplayWindow& window) {
    return !is_same_series(window.newest(), number) || window.is_fresh(number);
  });
}

bool DuplicateFilter::admit(std::uint64_t number) {
  if (!is_fresh(number)) return false;
  for (ReplayWindow& window : windows_) {
    if (!is_same_series(window.newest(), number)) continue;
    window.mark(number);
    return true;
  }
  windows_[1] = std::exchange(windows_[0], {});
  windows_[0].mark(number);
  return true;
}

std::vector<ReplayWindow::Snapshot> DuplicateFilter::snapshot() const {
  std::vector<ReplayWindow::Snapshot> used;
  for (const ReplayWindow& window : windows_) {
    if (window.newest() != 0) used.push_back(window.snapshot());
  }
  return used;
}

void DuplicateFilter::restore(const std::vector<ReplayWindow::Snapshot>& snapshot) {
  for (std::size_t index = 0; index < std::min(snapshot.size(), windows_.size()); ++index)
    windows_.at(index).restore(snapshot[index]);
}

std::optional<Report> LossCounter::count(std::uint64_t number, Clock::time_point now) {
  if (!is_same_series(totals_.newest, number)) {
    *this = {};
    totals_.newest = number - 1;
    reported_at_ = now;
  }
  const bool is_late = number < arrived_.newest();
  if (!arrived_.is_fresh(number)) return std::nullopt;
  arrived_.mark(number);
  if (is_late) overtaken_until_ = now + std::chrono::milliseconds(100);
  if (number <= totals_.newest) {
    ++totals_.received;
    if (may_be_late_ == 0) return std::nullopt;
    --totals_.lost;
    --may_be_late_;
    return std::nullopt;
  }
  if (!is_late && now < overtaken_until_) return std::nullopt;
  count_up_to(number);
  if (!is_due(now)) return std::nullopt;
  may_be_late_ /= 2;
  reported_at_ = now;
  return reported_ = totals_;
}

void LossCounter::count_up_to(std::uint64_t number) {
  constexpr std::uint64_t kMostCounted = 1024;
  std::size_t gap = 0;
  for (std::uint64_t next = std::max(totals_.newest + 1, number - kMostCounted); next <= number; ++next) {
    gap = arrived_.is_fresh(next) ? gap + 1 : 0;
    if (gap == 0) ++totals_.received;
    if (gap == 1) ++totals_.bursts;
    // No parity could bridge a longer gap. It is an outage, and counting it in full would hide the path's usual loss.
    if (gap == 0 || gap > kMaxOriginals) continue;
    ++totals_.lost;
    ++may_be_late_;
  }
  totals_.newest = number;
}

// A sparse flow is reported on less often, so that the reports stay a small part of its traffic.
bool LossCounter::is_due(Clock::time_point now) const {
  const std::uint32_t received = totals_.received - reported_.received;
  if (now >= reported_at_ + std::chrono::seconds(1)) return received >= 16 || totals_.lost != reported_.lost;
  return now >= reported_at_ + std::chrono::milliseconds(100) && received >= 64;
}

}  // namespace mesagate::link::protect
