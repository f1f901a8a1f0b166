// Measured costs go up and down by themselves, and a hub that passed each change on would keep telling every spoke
// about every other. So the more often a route has swung to and fro, the more its metric must change to be announced.
// Babel applies this only while all its routes together swing more than it can afford.
#pragma once

#include <algorithm>
#include <utility>

#include "router/mesh/babel/route_set.hpp"

namespace mesagate::babel {

class Damping {
 public:
  /// The least change of metric that is announced at once. It never exceeds 1,024.
  [[nodiscard]] int threshold() const { return kSignificantChange << std::max(swings_ - kFreeSwings, 0); }
  /// The smaller changes of a steady route are announced too, within an update interval.
  [[nodiscard]] bool is_steady() const { return swings_ < kFreeSwings / 2; }
  /// By how much another next hop must be better.
  [[nodiscard]] int margin() const { return is_steady() ? 0 : kSignificantChange; }

  /// Returns whether this is a swing: the metric has turned round, or the route has moved.
  bool note_announcement(const Route& before, const Route& after) {
    if (before.metric == kInfinity || after.metric == kInfinity) *this = {};
    if (before.metric == kInfinity || after.metric == kInfinity || before.metric == after.metric) return false;
    const int direction = after.metric > before.metric ? 1 : -1;
    const bool swings = std::exchange(direction_, direction) == -direction || before.via != after.via;
    if (swings) swings_ = std::min(swings_ + 1, kMostSwings);
    return swings;
  }
  void forget_a_swing() { swings_ = std::max(swings_ - 1, 0); }

 private:
  static constexpr int kSignificantChange = 32;
  static constexpr int kFreeSwings = 8;
  static constexpr int kMostSwings = kFreeSwings + 5;

  int swings_ = 0;
  int direction_ = 0;  // of the last change
};

}  // namespace mesagate::babel
