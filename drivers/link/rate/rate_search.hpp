// Finds the rate at which one path can send without filling the line's queue.
//
// There is no limit until the line looks full: its delay stands above the base, or it loses much more than usual. What
// it delivers at that time is taken for its capacity, and the path sends less than that for a trial. If the delay or
// the loss goes away, it was ours, and the limit rises from just below the capacity until the line looks full again.
// If it stays, it is due to a longer route, a bad cable or others' traffic. It then becomes the new base, and the
// limit is put back.
#pragma once

#include "drivers/link/rate/rounds.hpp"

namespace mesagate::link::rate {

class RateSearch {
 public:
  /// In bits per second. No report, however wrong, brings the limit below the first or above the second.
  static constexpr double kFloor = 256e3;
  static constexpr double kTop = 400e9;

  void add(const Sample& sample, Clock::time_point now);
  /// Lifts the limit if the line has not been full for long. It needs no timer of its own.
  void advance(Clock::time_point now);
  /// Goes on from a limit that an earlier binary had found.
  void restore(std::uint64_t limit, Clock::time_point now);

  /// In bits per second, or 0 for none.
  [[nodiscard]] std::uint64_t limit() const;

 private:
  struct Trial {
    Clock::time_point began{};
    double capacity = 0;
    /// The share of the capacity that is left unused, so that the queue drains.
    double cut = 0;
    /// The loss that led to the trial, or 0 if delay did.
    double loss_before = 0;
    double peak_delay = 0;
    /// Whether the delay was rising steeply when it began.
    bool was_rising = false;
    // Of the frames that have left since it began.
    int rounds = 0;
    double frames = 0;
    double lost = 0;
  };

  void watch(const Round& round, Clock::time_point now);
  bool is_losing(const Round& round);
  void grow(const Round& round, Clock::time_point now);
  void begin_trial(const Round& round, double loss, Clock::time_point now);
  void continue_trial(Trial& trial, const Round& round, Clock::time_point now);
  void end_trial(const Trial& trial, const Round& round, Clock::time_point now);
  void settle(double capacity, Clock::time_point now);
  [[nodiscard]] double capacity_in(const Round& round) const;
  /// The delay above the base from which the line counts as full.
  [[nodiscard]] double threshold(const Round& round) const;

  Rounds rounds_;
  std::optional<Round> previous_;
  std::optional<Trial> trial_;

  double base_delay_ = 0;
  double base_loss_ = 0;
  double excess_losses_ = 0;
  // What is let pass after trials that have failed. It fades, so that there is another trial.
  double delay_tolerance_ = 0;
  double loss_tolerance_ = 0;

  double limit_ = 0;  // Outside trials.
  double capacity_ = 0;
  double outgrown_ = 0;  // A limit above this shows that the line has become faster.
  double growth_ = 0;
  Clock::time_point last_full_{};
};

}  // namespace mesagate::link::rate
