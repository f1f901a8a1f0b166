#include "drivers/link/protect/loss_model.hpp"

#include <cmath>

namespace mesagate::link::protect {
namespace {

// A parity frame is sent if it saves this much of an original on average. At 5% random loss, that leaves about 0.02%.
constexpr double kWorthOfParity = 0.005;

// Until so many frames have been reported, the rest are assumed to have met this loss. So a flow's start is protected.
constexpr double kAssumedFrames = 32;
constexpr double kAssumedLoss = 0.05;

// The history reaches back five seconds, but over no fewer and no more frames than these.
constexpr std::chrono::duration<double> kMemory{5};
constexpr double kLeastMemory = 200;
constexpr double kMostMemory = 4000;

/// How far a count of losses may stray from the expected one.
double by_chance(double expected) { return 2.5 * std::sqrt(expected); }

/// The chance of each number of losses among the frames so far, by whether the last of them arrived.
class LossDistribution {
 public:
  LossDistribution(double loss, double loss_after_loss)
      : after_loss_(loss_after_loss), after_arrival_(std::min(1.0, loss * (1 - loss_after_loss) / (1 - loss))) {
    arrived_[0] = 1 - loss;
    lost_[1] = loss;
  }

  void add_frame() {
    for (std::size_t losses = ++frames_; losses-- > 0;) {
      lost_[losses + 1] = arrived_[losses] * after_arrival_ + lost_[losses] * after_loss_;
      arrived_[losses] = arrived_[losses] * (1 - after_arrival_) + lost_[losses] * (1 - after_loss_);
    }
  }

  /// The expected share of the frames that stay lost, if up to `parity` losses can be repaired.
  [[nodiscard]] double unrepaired(std::size_t parity) const {
    double sum = 0;
    for (std::size_t losses = parity + 1; losses <= frames_; ++losses)
      sum += static_cast<double>(losses) * (arrived_[losses] + lost_[losses]);
    return sum / static_cast<double>(frames_);
  }

 private:
  using Chances = std::array<double, kMaxOriginals + kMaxParity + 2>;
  double after_loss_;
  double after_arrival_;
  std::size_t frames_ = 1;
  Chances arrived_{};
  Chances lost_{};
};

}  // namespace

LossSample& LossSample::operator+=(const LossSample& other) {
  frames += other.frames;
  lost += other.lost;
  bursts += other.bursts;
  parity += other.parity;
  return *this;
}

void LossModel::add(const LossSample& sample, Duration elapsed) {
  const double rate = sample.frames / std::max(std::chrono::duration<double>(elapsed).count(), 1e-3);
  double kept = std::exp(-sample.frames / std::clamp(rate * kMemory.count(), kLeastMemory, kMostMemory));
  // Far more bursts than the history predicts mean that the path has changed, and the history says little.
  const bool worsened = (sample.bursts - 3) * history_.frames > 2 * history_.bursts * sample.frames;
  if (worsened) kept = std::min(kept, sample.frames / history_.frames / 4);
  history_ = history_.scaled(kept);
  history_ += sample;
  queued_ = {};
  loss_before_queue_ = history_.loss();
  frames_seen_ += sample.frames;
}

void LossModel::add_queued(const LossSample& sample) {
  constexpr double kKeptOfQueued = 0.8;
  constexpr double kKeptOfLoss = 0.7;
  constexpr double kMostWeight = 400;  // in frames, so that the first samples without a queue soon set it right again
  queued_ = queued_.scaled(kKeptOfQueued);
  queued_ += sample;
  frames_seen_ += sample.frames;
  const double expected = queued_.frames * history_.loss();
  const bool is_overrated = queued_.lost < std::max(1.0, expected - by_chance(expected));
  // Measured against the falling estimate, the path's own loss would soon look like the queue's.
  const double usual = sample.frames * loss_before_queue_;
  const bool overflows = sample.lost > usual + by_chance(usual);
  if (!is_overrated && !overflows) return;
  if (history_.frames > kMostWeight) history_ = history_.scaled(kMostWeight / history_.frames);
  history_.lost *= kKeptOfLoss;
  history_.bursts *= kKeptOfLoss;
}

std::size_t LossModel::parity_for(std::size_t originals, std::size_t most) const {
  const double assumed = std::max(0.0, kAssumedFrames - frames_seen_);
  const double loss = std::min(0.9, (history_.lost + assumed * kAssumedLoss) / (history_.frames + assumed));
  const auto block = static_cast<double>(originals);
  if (block * loss < kWorthOfParity) return 0;

  // A few losses say little about bursts, so they are weighed against four that are independent.
  constexpr double kIndependent = 4;
  const double after_loss = (history_.lost - history_.bursts + kIndependent * loss) / (history_.lost + kIndependent);
  LossDistribution distribution(loss, std::max(loss, after_loss));
  for (std::size_t frame = 1; frame < originals; ++frame) distribution.add_frame();

  // Under heavy loss the first parity frames save nothing by themselves, so every amount has to be tried.
  std::size_t best = 0;
  double least_cost = block * loss;
  for (std::size_t parity = 1; parity <= most && kWorthOfParity * static_cast<double>(parity) < least_cost; ++parity) {
    distribution.add_frame();
    const double cost = block * distribution.unrepaired(parity) + kWorthOfParity * static_cast<double>(parity);
    if (cost >= least_cost) continue;
    least_cost = cost;
    best = parity;
  }
  return best;
}

}  // namespace mesagate::link::protect
