#include "drivers/link/bandwidth_limit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace mesagate::link {
namespace {

// How much unused time may be made up for, in seconds. Timers come up to a millisecond late, and later on a busy
// machine, so more is allowed while datagrams wait for one.
constexpr double kBurst = 0.002;
constexpr double kBurstWhileHolding = 0.005;
// A debt is forgiven beyond a second and the largest datagram, so that a sudden cut of the rate stalls nothing for
// long.
constexpr double kLargestDatagramBytes = 80000;
constexpr std::chrono::milliseconds kMostDebtOfCopies{20};

}  // namespace

Duration BandwidthLimit::debt(Clock::time_point now) {
  const double rate = static_cast<double>(bits_per_second.load(std::memory_order_relaxed)) / 8;
  if (rate == 0) return {};
  if (now > refilled_at_) {
    const double earned = rate * std::chrono::duration<double>(now - std::exchange(refilled_at_, now)).count();
    const std::uint64_t control_total = control_bytes.load(std::memory_order_relaxed);
    const auto control = static_cast<double>(control_total - std::exchange(control_bytes_paid_, control_total));
    const double most = rate * (holds_datagrams_ ? kBurstWhileHolding : kBurst);
    credit_ = std::clamp(credit_ + earned - control, -rate - kLargestDatagramBytes, most);
    holds_datagrams_ = holds_datagrams_ && credit_ < 0;
    reserved_ = 0;
  }
  return Duration(static_cast<Duration::rep>(std::ceil(std::max(reserved_ - credit_, 0.0) * 1e9 / rate)));
}

void BandwidthLimit::reserve(std::int64_t bytes) {
  reserved_ += static_cast<double>(bytes);
  copy_went_last_ = false;
}

void BandwidthLimit::charge(std::size_t bytes) {
  credit_ -= static_cast<double>(bytes);
  reserved_ = 0;
}

void BandwidthLimit::note_waiting(Clock::time_point now) {
  if (debt(now) == Duration{}) return;
  holds_datagrams_ = true;
  last_waiting_ = now;
}

bool BandwidthLimit::admits_second_copy(Clock::time_point now) {
  if (debt(now) > kMostDebtOfCopies) return false;
  return !std::exchange(copy_went_last_, true) || now - last_waiting_ > kMostDebtOfCopies;
}

}  // namespace mesagate::link
