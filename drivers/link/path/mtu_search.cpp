#include "drivers/link/path/mtu_search.hpp"

#include <algorithm>
#include <utility>

namespace mesagate::link {
namespace {

// RFC 8899 suggests three tries. With six, a path that loses 20% each way fails a good size only once in 450 searches.
constexpr int kProbeTries = 6;
constexpr std::chrono::milliseconds kProbeSpacing{100};
// Whatever a path loses at random, so many repeats fail before one passes in fewer than one of 100,000 checks.
constexpr int kFailedRepeats = 7;
constexpr int kQuickRepeats = 12;
constexpr std::chrono::seconds kMtuCheckPeriod{1};
constexpr std::chrono::seconds kMtuRaisePeriod{30};

}  // namespace

void MtuSearch::set_ceiling(std::uint16_t ceiling) {
  if (ceiling == ceiling_) return;
  ceiling_ = ceiling;
  mtu_ = std::min(mtu_, ceiling);
  restart();
}

void MtuSearch::restart() {
  too_large_ = ceiling_ + 1;
  probe_ = 0;
  used_ = true;
  check_at_ = {};
}

// An acknowledgement counts even when its probe has been given up, since it proves the size all the same.
void MtuSearch::handle_ack(std::uint16_t size) {
  if (size > ceiling_) return;
  mtu_ = std::max(mtu_, size);
  if (size >= too_large_) too_large_ = ceiling_ + 1;
  if (size >= probe_) probe_ = 0;
  const bool is_second_witness = std::exchange(last_ack_, size) == size && size < kBaseMtu;
  if (is_second_witness && probe_ == mtu_ && ++failed_repeats_ == kFailedRepeats) give_up_probe();
}

std::vector<std::uint16_t> MtuSearch::advance(Clock::time_point now, Duration round_trip) {
  if (probe_ != 0 && now < retry_at_) return {};
  if (probe_ == mtu_) return repeat_check(now);
  if (probe_ != 0 && tries_ == kProbeTries) give_up_probe();
  if (probe_ == 0) {
    probe_ = choose_probe(now);
    tries_ = failed_repeats_ = 0;
  }
  if (probe_ == 0) return {};
  ++tries_;
  retry_at_ = now + (tries_ < kProbeTries ? Duration(kProbeSpacing) : 2 * (round_trip + kProbeSpacing));
  if (probe_ == mtu_) retry_at_ += round_trip;
  return {probe_};
}

// The witnesses of each repeat have a size of their own, by which their acknowledgements are known.
std::vector<std::uint16_t> MtuSearch::repeat_check(Clock::time_point now) {
  constexpr int kSizes = 32;
  retry_at_ = now + (++tries_ <= kQuickRepeats ? kProbeSpacing / 2 : kProbeSpacing * 5 / 2);
  const auto witness = static_cast<std::uint16_t>(std::min(mtu_ / 2, kBaseMtu - kSizes) + tries_ % kSizes);
  return {probe_, witness, witness};
}

void MtuSearch::give_up_probe() {
  // If the size in use has failed, the path has become a black hole for it (RFC 8899, section 4.3).
  if (probe_ <= mtu_) mtu_ = kBaseMtu;
  too_large_ = probe_;
  probe_ = 0;
}

std::uint16_t MtuSearch::choose_probe(Clock::time_point now) {
  if (now >= check_at_) {
    check_at_ = now + kMtuCheckPeriod;
    const bool must_check = used_ && mtu_ > kBaseMtu;
    used_ = false;
    if (must_check) return mtu_;
  }
  if (too_large_ - mtu_ > 1) {
    raise_at_ = now + kMtuRaisePeriod;
    // Most paths end at Ethernet's size or at the ceiling, which these settle at once. Bisection finds the others.
    for (const int likely : {int{kEthernetMtu}, int{ceiling_}, kEthernetMtu + 1}) {
      if (likely > mtu_ && likely < too_large_) return static_cast<std::uint16_t>(likely);
    }
    return static_cast<std::uint16_t>((mtu_ + too_large_) / 2);
  }
  if (now < raise_at_ || mtu_ == ceiling_) return 0;
  raise_at_ = now + kMtuRaisePeriod;
  return static_cast<std::uint16_t>(mtu_ + 1);  // If even one byte more passes, the search begins again.
}

}  // namespace mesagate::link
