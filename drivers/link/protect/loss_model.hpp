// How much parity a block should get, from the loss that the receiver has reported.
//
// The path is taken for Gilbert's channel: a chain of two states, one that loses every frame and one that loses none.
// Its two parameters follow from the share of frames that are lost and from the number of bursts. A block gets as much
// parity as pays for itself in originals saved, so a clean path gets none.
#pragma once

#include "base/parse.hpp"
#include "drivers/link/protect/reed_solomon.hpp"

namespace mesagate::link::protect {

/// What became of a stretch of the frames that were sent.
struct LossSample {
  LossSample& operator+=(const LossSample& other);
  [[nodiscard]] LossSample scaled(double by) const { return {frames * by, lost * by, bursts * by, parity * by}; }
  [[nodiscard]] double loss() const { return frames > 0 ? lost / frames : 0; }
  /// Parity frames for each original.
  [[nodiscard]] double overhead() const { return parity / std::max(frames - parity, 1.0); }

  double frames = 0;
  double lost = 0;
  double bursts = 0;
  double parity = 0;  // among `frames`
};

class LossModel {
 public:
  /// `elapsed` is the time that the sample covers.
  void add(const LossSample& sample, Duration elapsed);
  /// For frames that have met a standing queue. Unless their loss is about the usual one, the estimate falls by a step.
  /// So the parity goes gradually, until whoever fills the queue sees loss and slows down.
  void add_queued(const LossSample& sample);
  /// The best number of parity frames for a block of so many originals, up to `most`.
  [[nodiscard]] std::size_t parity_for(std::size_t originals, std::size_t most) const;

 private:
  LossSample history_;  // older samples count for less
  LossSample queued_;   // the latest that have met a standing queue
  double loss_before_queue_ = 0;
  double frames_seen_ = 0;
};

}  // namespace mesagate::link::protect
