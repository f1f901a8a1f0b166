#include "drivers/link/protect/queue_watch.hpp"

#include <algorithm>
#include <utility>

namespace mesagate::link::protect {

using namespace std::chrono_literals;

void QueueWatch::note_sent(std::uint64_t number, Clock::time_point now) {
  constexpr std::size_t kMaxSent = 4096;
  if (!sent_.empty() && now < sent_.back().second + 500us) return;
  if (sent_.size() == kMaxSent) sent_.pop_front();
  sent_.emplace_back(number, now);
}

QueueWatch::Queue QueueWatch::add(std::uint64_t number, const LossSample& sample, Duration elapsed,
                                  Clock::time_point now) {
  constexpr int kStandingFrom = 4;  // samples
  constexpr double kSurge = 0.04;
  // A flow of under 80 frames a second fills no line, and its parity pushes nothing out.
  const bool is_sparse = sample.frames - sample.parity < 80 * std::chrono::duration<double>(elapsed).count();
  while (sent_.size() > 1 && sent_[1].first <= number) sent_.pop_front();
  const bool risen = !sent_.empty() && sent_.front().first <= number && has_risen(now - sent_.front().second, now);
  // TCP may have emptied the queue by the end of the sample, so its start counts too.
  const bool queued = std::exchange(had_risen_, risen) || risen;
  if (!queued || now < ignored_until_ || is_sparse) {
    steady_loss_ = {};
    // A queue that has just stood may have filled again between two reports.
    return std::exchange(queued_samples_, 0) > 1 && sample.loss() > kSurge ? Queue::brief : Queue::none;
  }
  if (sample.parity == 0)
    steady_loss_ = std::max(Duration{}, steady_loss_ + (sample.loss() >= 0.01 ? elapsed : -elapsed));
  if (steady_loss_ >= 2500ms) ignored_until_ = now + 1min;
  queued_samples_ = std::min(queued_samples_ + 1, kStandingFrom);
  return queued_samples_ < kStandingFrom ? Queue::brief : Queue::standing;
}

bool QueueWatch::has_risen(Duration round_trip, Clock::time_point now) {
  constexpr Duration kLeastRise = 2ms;
  constexpr Duration kSureRise = 15ms;  // BBR fills and drains a queue so fast that it looks like jitter.
  constexpr Duration kLeastRoom = 30ms;
  constexpr int kJitters = 4;
  if (now >= period_ends_) {
    least_ = {Duration::max(), least_[0]};
    period_ends_ = now + 30s;
  }
  least_[0] = std::min(least_[0], round_trip);
  const Duration change = std::chrono::abs(round_trip - std::exchange(last_round_trip_, round_trip));
  jitter_ = std::max(kLeastRise / kJitters, change > jitter_ ? jitter_ * 5 / 4 : jitter_ * 4 / 5);
  const Duration rise = round_trip - std::min(least_[0], least_[1]);
  peak_rise_ = std::max(rise, peak_rise_ * 31 / 32);
  const bool has_room = peak_rise_ - rise > std::max(kLeastRoom, peak_rise_ / 5);
  return rise > std::min(kJitters * jitter_, kSureRise) && !has_room;
}

}  // namespace mesagate::link::protect
