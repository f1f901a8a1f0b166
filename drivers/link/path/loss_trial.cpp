#include "drivers/link/path/loss_trial.hpp"

#include <algorithm>

namespace mesagate::link {
namespace {

using namespace std::chrono_literals;

constexpr int kQuestions = 32;
constexpr Duration kQuickPace = 25ms;
// Of the questions, a path that loses 30% in one direction leaves about 10 unanswered, and fewer than 3 once in 800.
constexpr std::size_t kSomeUnanswered = 3;
constexpr std::size_t kManyUnanswered = 7;
constexpr int kMostOwed = 64;
constexpr Duration kProbation = 5min;

}  // namespace

void LossTrial::start(Duration rest, Clock::time_point now) {
  if (!is_running() && (is_lossy() || !ended_at_ || now >= *ended_at_ + rest)) next_question_ = now;
}

void LossTrial::abandon() {
  next_question_ = Clock::time_point::max();
  asked_ = 0;
  unanswered_.clear();
  fastest_ = Duration::max();
}

// The questions go on after the last one that counts, since any later echo shows that its answer will not come.
void LossTrial::note_question(std::uint32_t sent_us, Duration slow_pace, Clock::time_point now) {
  next_question_ = now + (is_lossy() ? std::max(slow_pace, kQuickPace) : kQuickPace);
  if (asked_ == kQuestions) return;
  ++asked_;
  last_asked_us_ = sent_us;
  unanswered_.push_back(sent_us);
}

void LossTrial::note_echo(std::uint32_t sent_us, Duration round_trip, double loss, Clock::time_point now) {
  usual_ = std::min(usual_, round_trip);
  if (loss < 0.01) usual_ += (round_trip - usual_) / 64;
  const bool is_over = asked_ == kQuestions && static_cast<std::int32_t>(sent_us - last_asked_us_) >= 0;
  if (std::erase(unanswered_, sent_us) != 0 || is_over) fastest_ = std::min(fastest_, round_trip);
  if (is_over) judge(loss, now);
}

void LossTrial::judge(double loss, Clock::time_point now) {
  const std::size_t missing = unanswered_.size();
  const bool met_a_queue = fastest_ > usual_ * 9 / 8 + 3ms;
  if (is_lossy()) {
    if (missing < kSomeUnanswered) --owed_;
    if (missing >= kManyUnanswered) owed_ = sentence_;
    probation_ends_ = now + kProbation;
  } else if (!met_a_queue && missing >= (loss >= kHeavyLoss ? kSomeUnanswered : kManyUnanswered)) {
    owed_ = sentence_ = now < probation_ends_ ? std::min(2 * sentence_, kMostOwed) : kLeastOwed;
  }
  ended_at_ = now;
  abandon();
}

}  // namespace mesagate::link
