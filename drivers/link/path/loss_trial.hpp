// Finds out whether a path is "lossy": whether it loses so much, by a fault of its own, that even a standby is better.
//
// The measured loss cannot tell. It is also high after a short outage, and when our own traffic overfills the line. So
// it only starts a trial, in which 32 hellos in quick succession ask for an answer. After an outage all are answered.
// On a full line the answers come late, or the small hellos slip into a queue that has no room for data.
//
// A lossy path is tried on and on, at a slower pace, until enough trials have been clean. It may fail only under load,
// so each relapse doubles their number.
#pragma once

#include <optional>
#include <vector>

#include "base/parse.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link {

class LossTrial {
 public:
  static constexpr double kHeavyLoss = 0.1;

  explicit LossTrial(bool lossy = false) : owed_(lossy ? kLeastOwed : 0) {}

  /// Starts a trial, unless the last one has ended less than `rest` ago.
  void start(Duration rest, Clock::time_point now);
  /// The path has stopped working.
  void abandon();
  [[nodiscard]] Clock::time_point next_question() const { return next_question_; }
  /// A hello with this timestamp has asked for an answer. A lossy path asks again after `slow_pace`.
  void note_question(std::uint32_t sent_us, Duration slow_pace, Clock::time_point now);
  /// A hello has echoed this timestamp. `loss` is the measured one.
  void note_echo(std::uint32_t sent_us, Duration round_trip, double loss, Clock::time_point now);

  [[nodiscard]] bool is_running() const { return next_question_ != Clock::time_point::max(); }
  [[nodiscard]] bool is_lossy() const { return owed_ > 0; }

 private:
  static constexpr int kLeastOwed = 2;

  void judge(double loss, Clock::time_point now);

  Clock::time_point next_question_ = Clock::time_point::max();
  int asked_ = 0;
  std::uint32_t last_asked_us_ = 0;
  std::vector<std::uint32_t> unanswered_;
  Duration fastest_ = Duration::max();  // round trip, in this trial
  Duration usual_ = Duration::max();    // the shortest round trip, which follows slowly when the way gets longer
  std::optional<Clock::time_point> ended_at_;

  int owed_;  // clean trials, until the path is no longer lossy
  int sentence_ = kLeastOwed;
  Clock::time_point probation_ends_{};
};

}  // namespace mesagate::link
