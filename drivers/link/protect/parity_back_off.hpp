// Stops parity where it causes the loss that it is meant to repair. It hears only of frames for which QueueWatch has
// seen no queue. A pause would let random loss through for seconds, and TCP's slow start must not set one off.
//
// A full line carries a fixed number of frames, so each parity frame pushes another frame out. More loss then calls for
// more parity, and so on. The sign of it is that the loss has risen with the parity, about as a full line predicts. A
// path that has just got worse looks the same, so the test is to pause. If the loss falls again the pause goes on, and
// is twice as long the next time. If not, it ends at once, and what it has measured clears the suspicion.
#pragma once

#include "drivers/link/protect/loss_model.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link::protect {

class ParityBackOff {
 public:
  static constexpr std::chrono::seconds kShortestPause{4};
  static constexpr std::chrono::seconds kLongestPause{64};

  /// Takes the samples in the order of sending.
  void add(const LossSample& sample, Clock::time_point now);
  [[nodiscard]] bool is_paused(Clock::time_point now) const { return now < paused_until_; }

 private:
  void watch(const LossSample& latest, double newest_loss, Clock::time_point now);
  void remember(LossSample sample);

  LossSample gathered_;  // until it is large enough to judge
  // The latest loss at each level of overhead, in rising order; 21 at most. At first the path is assumed to be clean.
  std::vector<LossSample> levels_{{.frames = 1}};
  int suspicions_ = 0;  // in a row

  LossSample before_pause_;
  Clock::time_point paused_until_{};
  Duration pause_ = kShortestPause;
};

}  // namespace mesagate::link::protect
