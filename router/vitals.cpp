#include "router/vitals.hpp"

namespace mesagate {

// A host can die just after answering. The wait for the next probe, and for all the verdicts, must then fit the bound.
Duration Vitals::period() const { return std::min(settings_.interval, settings_.interval * settings_.failures / 2); }

Duration Vitals::patience() const {
  return (settings_.interval * settings_.failures - period()) / settings_.failures * 9 / 10;
}

void Vitals::observe(std::uint64_t errors, bool replies, Clock::time_point now) {
  const Duration rest = settings_.interval * settings_.failures;
  if (replies || now > last_error_ + std::max<Duration>(16 * rest, std::chrono::seconds(30))) {
    errors_ = 0;
    trials_ = 0;
  }
  if (errors == 0 || !alive_) return;
  last_error_ = now;
  errors_ += errors;
  if (errors_ < settings_.failures) return;
  alive_ = false;
  if (!settings_.send) trial_at_ = now + rest * (1 << trials_);
  trials_ = std::min(trials_ + 1, 3);
}

Clock::time_point Vitals::next_due() const { return settings_.send ? std::min(probe_at_, verdict_at_) : trial_at_; }

void Vitals::pass() {
  alive_ = true;
  missed_ = 0;
  errors_ = 0;
}

bool Vitals::advance(ProbeSocket::Findings findings, Clock::time_point now) {
  if (!settings_.send) {
    alive_ = true;
    trial_at_ = Clock::time_point::max();
    return false;
  }
  has_answered_ = has_answered_ || findings.answered;
  if (findings.answered) pass();
  if (now >= verdict_at_) {
    verdict_at_ = Clock::time_point::max();
    // A host that was never expected to answer and never has, such as a syslog server, passes by not refusing.
    const bool may_be_silent = !settings_.expect && !has_answered_;
    if (findings.answered || (may_be_silent && !findings.refused)) {
      pass();
    } else if (alive_) {
      alive_ = ++missed_ < settings_.failures;
      if (alive_) probe_at_ = now;
    }
  }
  if (now < probe_at_) return false;
  probe_at_ = now + period();
  verdict_at_ = now + patience();
  return true;
}

}  // namespace mesagate
