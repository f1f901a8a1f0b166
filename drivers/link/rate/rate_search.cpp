#include "drivers/link/rate/rate_search.hpp"

#include <algorithm>
#include <cmath>

namespace mesagate::link::rate {
namespace {

// Times are in seconds.
constexpr double kLeastThreshold = 0.008;
constexpr double kFrameBits = 1500 * 8;
constexpr double kClockDrift = 0.0005;  // How fast the base may rise by itself. Real clocks drift by a fifth of that.
constexpr double kToleranceLife = 5;
constexpr double kMostTolerance = 0.1;

constexpr double kRandomLoss = 0.1;  // The most that is taken as usual for a line.
constexpr double kLossMargin = 0.03;
constexpr double kLossToleranceLife = 7;

constexpr double kDrainTime = 0.6;
constexpr double kLeastCut = 0.12;
constexpr double kDeepestCut = 0.5;
constexpr int kTrialRounds = 3;

constexpr double kSettledShare = 0.93;  // of the capacity
constexpr double kLeastOutgrownShare = 1.04;
constexpr double kMostOutgrownShare = 1.15;
constexpr double kFastestGrowth = 0.1;  // in each round
constexpr std::chrono::seconds kLimitLife{60};

// A slower path grows by a larger share, so that paths which share a line come to equal rates.
double slowest_growth(double limit) { return std::clamp(0.005 * std::sqrt(5e6 / limit), 0.002, 0.015); }

bool is_rising(const Round& round) { return round.rise > 0.06 * round.duration + round.jitter; }

// No limit would hold such traffic back, so a trial could prove nothing.
bool is_light(const Round& round) { return round.sending_rate < 0.9 * RateSearch::kFloor; }

double cut_for(double queue) { return std::clamp(queue / kDrainTime, kLeastCut, kDeepestCut); }

}  // namespace

std::uint64_t RateSearch::limit() const {
  if (!trial_ && limit_ == 0) return 0;
  return static_cast<std::uint64_t>(std::clamp(trial_ ? trial_->capacity * (1 - trial_->cut) : limit_, kFloor, kTop));
}

void RateSearch::add(const Sample& sample, Clock::time_point now) {
  const std::optional<Round> round = rounds_.add(sample);
  if (!round) return;
  base_delay_ = previous_ ? std::min(base_delay_ + kClockDrift * round->duration, round->delay) : round->delay;
  delay_tolerance_ *= std::exp(-round->duration / kToleranceLife);
  loss_tolerance_ *= std::exp(-round->duration / kLossToleranceLife);
  if (trial_) {
    continue_trial(*trial_, *round, now);
  } else {
    watch(*round, now);
  }
  previous_ = round;
}

void RateSearch::advance(Clock::time_point now) {
  if (trial_ && now - trial_->began > kLimitLife) trial_.reset();
  if (now - last_full_ > kLimitLife) limit_ = 0;
}

void RateSearch::restore(std::uint64_t limit, Clock::time_point now) {
  if (limit == 0) return;
  settle(static_cast<double>(limit) / kSettledShare, now);
  limit_ = std::min(static_cast<double>(limit), kTop);
}

double RateSearch::threshold(const Round& round) const {
  return kLeastThreshold + 1.75 * round.jitter + kFrameBits / round.delivery_rate + delay_tolerance_;
}

// A frame that is lost at random may have taken its time on the line first.
double RateSearch::capacity_in(const Round& round) const {
  return round.delivery_rate / (1 - std::min(round.loss, base_loss_));
}

void RateSearch::watch(const Round& round, Clock::time_point now) {
  if (!is_light(round) && is_losing(round)) return begin_trial(round, std::max(round.loss, kLossMargin), now);
  const double threshold = this->threshold(round);
  if (round.delay - base_delay_ <= threshold) {
    // Loss close to the capacity may be a policer's.
    if (limit_ == 0 || limit_ < capacity_ || limit_ > 1.5 * capacity_)
      base_loss_ =
          std::clamp(base_loss_ + (round.loss - base_loss_) * std::min(round.frames / 1000, 0.05), 0.0, kRandomLoss);
    return grow(round, now);
  }
  const double noise = 0.001 + round.jitter / 2;
  if (round.rise < -noise) return;  // The queue of a burst is draining by itself.
  const bool is_new_route = limit_ == 0 && previous_ && round.delay - previous_->delay > threshold &&
                            round.rise < noise && round.loss < kRandomLoss + base_loss_;
  if (is_new_route || is_light(round)) {
    base_delay_ = round.delay;
  } else {
    begin_trial(round, 0, now);
  }
}

// A cumulative sum of the losses beyond the usual ones. No round adds more than a part of what is needed, so that a
// short outage is not enough.
bool RateSearch::is_losing(const Round& round) {
  const double usual = (limit_ == 0 ? kRandomLoss : base_loss_) + loss_tolerance_;
  const double needed = 4 + 200 * usual;
  const double excess = (round.loss - usual - kLossMargin) * round.frames;
  excess_losses_ = std::max(excess_losses_ + std::min(excess, 0.4 * needed), 0.0);
  return excess_losses_ >= needed;
}

void RateSearch::grow(const Round& round, Clock::time_point now) {
  if (limit_ == 0 || round.delivery_rate / (1 - round.loss) < 0.7 * limit_) return;
  const bool has_room = limit_ > outgrown_ && round.late_delay - base_delay_ < threshold(round) / 2;
  growth_ = std::clamp(has_room ? growth_ * 1.3 : 0, slowest_growth(limit_), kFastestGrowth);
  // The longer the reports take, the further a step overshoots before it shows.
  const double lag = in_seconds(now - round.ended);
  limit_ = std::min(limit_ * (1 + growth_ * round.duration / std::max(lag, round.duration)), kTop);
}

void RateSearch::begin_trial(const Round& round, double loss, Clock::time_point now) {
  trial_ = Trial{.began = now,
                 .capacity = loss == 0 ? capacity_in(round) : round.delivery_rate,
                 .cut = cut_for(round.late_delay - base_delay_),
                 .loss_before = loss,
                 .peak_delay = round.late_delay,
                 .was_rising = is_rising(round)};
  excess_losses_ = 0;
}

void RateSearch::continue_trial(Trial& trial, const Round& round, Clock::time_point now) {
  const double queue = round.late_delay - base_delay_;
  trial.peak_delay = std::max(trial.peak_delay, round.late_delay);
  const double least_fall = std::min(trial.cut / 3, 0.06) * round.duration;
  // A queue that goes on falling below the base was there before the base was measured, and may be long.
  trial.cut = cut_for(queue > 0.001 ? queue : (trial.peak_delay - round.late_delay) / 2);
  if (round.began < trial.began) return;

  ++trial.rounds;
  trial.frames += round.frames;
  trial.lost += round.frames * round.loss;
  const double fall = previous_ ? previous_->late_delay - round.late_delay : 0;
  if (fall >= least_fall) return;
  if (trial.loss_before == 0 && queue < threshold(round) / 2) return end_trial(Trial(trial), round, now);
  if (!is_light(round) && (is_rising(round) || (trial.was_rising && trial.rounds > 1))) {
    // The cut has at best stopped the rise. The line has become slower still, or others need a fixed part of it.
    trial = {.began = now,
             .capacity = std::min(trial.capacity, capacity_in(round)),
             .cut = trial.cut,
             .loss_before = trial.loss_before,
             .peak_delay = trial.peak_delay};
  } else if (trial.rounds >= kTrialRounds) {
    end_trial(Trial(trial), round, now);
  }
}

void RateSearch::end_trial(const Trial& trial, const Round& round, Clock::time_point now) {
  trial_.reset();
  const double loss = std::clamp(trial.lost / trial.frames, 0.0, 0.9);
  const double queue = round.late_delay - base_delay_;
  // Jitter that has just begun can look like a queue, so the first limit takes more proof.
  const double least_fall = std::max(queue, limit_ == 0 ? threshold(round) : 1.75 * round.jitter);
  const bool was_ours = trial.loss_before == 0 ? trial.peak_delay - round.late_delay > least_fall
                                               : loss < base_loss_ + (trial.loss_before - base_loss_) / 4;
  base_delay_ = round.delay;
  loss_tolerance_ = 0;
  if (was_ours) return settle(trial.capacity, now);
  if (trial.loss_before == 0) delay_tolerance_ = std::min(delay_tolerance_ + queue / 2, kMostTolerance);
  base_loss_ = std::min(loss, kRandomLoss);
  if (loss > kRandomLoss) loss_tolerance_ = loss;
}

void RateSearch::settle(double capacity, Clock::time_point now) {
  capacity_ = std::clamp(capacity, kFloor, kTop);
  // A token bucket hides a rate that is a little too high for a while. So growth stays slow up to the limit at which
  // the queue showed this time.
  const bool is_near = limit_ < 1.4 * capacity_;
  outgrown_ = std::clamp(is_near ? limit_ : 0, kLeastOutgrownShare * capacity_, kMostOutgrownShare * capacity_);
  limit_ = kSettledShare * capacity_;
  growth_ = 0;
  last_full_ = now;
}

}  // namespace mesagate::link::rate
