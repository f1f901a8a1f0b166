#include "drivers/link/protect/parity_back_off.hpp"

#include <cmath>

namespace mesagate::link::protect {
namespace {

constexpr double kFramesToJudge = 200;
constexpr double kMostPooledFrames = 2000;
constexpr double kSameOverhead = 0.05;

// That of a binomial share, times 2b - 1 where the losses come in bursts of b.
double variance_of_loss(const LossSample& sample) {
  const double burst = sample.bursts > 0 ? sample.lost / sample.bursts : 1;
  return sample.loss() * (1 - sample.loss()) / sample.frames * (2 * burst - 1);
}

/// By how much the loss would rise on a full line, if the overhead rose from that of `less` to that of `more`.
double rise_on_full_line(const LossSample& less, const LossSample& more) {
  return (1 - less.loss()) * (1 - (1 + less.overhead()) / (1 + more.overhead()));
}

/// Whether that rise would stand out from chance.
bool can_tell(const LossSample& less, const LossSample& more) {
  return rise_on_full_line(less, more) > std::max(0.05, 4 * std::sqrt(variance_of_loss(less) + variance_of_loss(more)));
}

}  // namespace

void ParityBackOff::add(const LossSample& sample, Clock::time_point now) {
  if (is_paused(now) && sample.parity > 0) return;  // sent before the pause
  gathered_ += sample;
  if (gathered_.frames < kFramesToJudge) return;
  const LossSample newest = std::exchange(gathered_, {});
  remember(newest);
  const LossSample& latest = levels_.back();
  if (!is_paused(now)) return watch(latest, newest.loss(), now);
  // A line with room for the originals loses nothing now, which is a smaller fall than a full one would show.
  if (before_pause_.loss() - latest.loss() < rise_on_full_line(latest, before_pause_) / 4) paused_until_ = now;
}

// `latest` is pooled, so a surge stays in it long after it is over. The newest sample must show the loss too.
void ParityBackOff::watch(const LossSample& latest, double newest_loss, Clock::time_point now) {
  const auto less =
      std::find_if(levels_.rbegin(), levels_.rend(), [&](const LossSample& level) { return can_tell(level, latest); });
  const double loss = std::min(latest.loss(), newest_loss);
  const bool suspect = less != levels_.rend() && loss - less->loss() > rise_on_full_line(*less, latest) / 2;
  suspicions_ = suspect ? suspicions_ + 1 : 0;
  if (suspicions_ < 3) return;
  suspicions_ = 0;
  before_pause_ = latest;
  const bool follows_a_pause = paused_until_ != Clock::time_point{} && now < paused_until_ + pause_;
  pause_ = follows_a_pause ? std::min<Duration>(2 * pause_, kLongestPause) : kShortestPause;
  paused_until_ = now + pause_;
}

// A sample is pooled with the last one if it has about the same overhead, and outdates all that have more.
void ParityBackOff::remember(LossSample sample) {
  const auto overhead = [](const LossSample& one) { return std::min(one.overhead(), 1.0); };
  if (const LossSample& last = levels_.back(); std::abs(overhead(last) - overhead(sample)) < kSameOverhead)
    sample += last.scaled(std::min(1.0, kMostPooledFrames / last.frames));
  std::erase_if(levels_, [&](const LossSample& level) { return overhead(level) + kSameOverhead > overhead(sample); });
  levels_.push_back(sample);
}

}  // namespace mesagate::link::protect
