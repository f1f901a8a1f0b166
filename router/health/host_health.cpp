#include "router/health/host_health.hpp"

namespace mesagate {
namespace {

constexpr std::uint8_t kMostDoublings = 3;
constexpr Clock::time_point kNotPlanned = Clock::time_point::max();
/// Linux sends each peer one ICMP error a second. A datagram that follows an error sooner than this may draw none.
constexpr std::chrono::seconds kIcmpPause{2};

}  // namespace

void HostHealth::restore(const Snapshot& inherited, Clock::time_point now) {
  known_ = inherited;
  known_.doublings = std::min(known_.doublings, kMostDoublings);
  start_afresh(now);
}

void HostHealth::configure(config::Health settings, Clock::time_point now) {
  if (settings.send != settings_.send) known_.has_answered = false;
  settings_ = std::move(settings);
  start_afresh(now);
}

// An ARP request that was lost in the outage fails up to a second after it, and takes newer datagrams with it.
void HostHealth::resume(Clock::time_point now) {
  excused_until_ = now + std::chrono::seconds(2);
  start_afresh(now);
}

void HostHealth::move(Clock::time_point now) {
  if (known_.state == State::up) return pardon();
  known_.state = settings_.send ? State::down : State::on_trial;
  known_.trial_at = now;
  known_.doublings = 0;
  start_afresh(now);
}

void HostHealth::pardon() {
  known_ = {};
  probe_at_ = {};
  cancel_probe();
}

void HostHealth::start_afresh(Clock::time_point now) {
  probe_at_ = {};
  cancel_probe();
  known_.trial_ends = kNotPlanned;
  if (known_.state == State::up) return;
  // An error that was on its way went to the old probe socket. The new probe needs time to cause its own.
  known_.silence_counts_from = std::max(known_.silence_counts_from, now + kErrorDelay);
  if (settings_.send) known_.state = State::down;
  // It has had no trial planned if it was probed, and the settings may now ask for a shorter wait.
  if (known_.state == State::down)
    known_.trial_at = known_.trial_at == kNotPlanned ? now : std::min(known_.trial_at, now + back_off());
}

// A host can die just after answering. The wait for the next probe, and for all the verdicts, must then fit within
// interval × failures. A tenth of that is left over for the delays of scheduling.
Duration HostHealth::period() const {
  return std::min(settings_.interval, settings_.interval * settings_.failures / 2);
}
Duration HostHealth::patience() const {
  return (settings_.interval * settings_.failures - period()) / settings_.failures * 9 / 10;
}
Duration HostHealth::back_off() const { return settings_.interval * settings_.failures * (1 << known_.doublings); }

void HostHealth::observe(const Observation& traffic, Clock::time_point now) {
  // A host that never replies is forgiven after twice the longest back-off without an error.
  const Duration memory = settings_.interval * settings_.failures * (2 << kMostDoublings);
  const bool forgiven = now > known_.last_error + std::max<Duration>(memory, std::chrono::seconds(30));
  if (traffic.replies || forgiven) {
    known_.errors_in_a_row = 0;
    known_.doublings = 0;
  }
  has_ever_replied_ = traffic.has_ever_replied;
  const std::uint64_t unreachable = now < excused_until_ ? 0 : traffic.unreachable;
  const std::uint64_t errors = traffic.refused + unreachable;
  if (errors == 0) {
    if (known_.state == State::on_trial) watch_trial(traffic, now);
    return;
  }
  note_error(unreachable != 0 ? DownReason::unreachable : DownReason::refused, now);
  errors_since_probe_ += errors;
  if (known_.state == State::down) return;
  known_.errors_in_a_row += errors;
  if (known_.state == State::on_trial || known_.errors_in_a_row >= settings_.failures) fail(now);
}

// Neither requests nor replies wake housekeeping, so it looks for them for as long as the host has sessions.
void HostHealth::watch_trial(const Observation& traffic, Clock::time_point now) {
  constexpr std::chrono::milliseconds kCheckPeriod{100};
  constexpr std::chrono::milliseconds kLongRoundTrip{500};
  if (traffic.replies) return pass();
  if (!has_trial_flow() && (traffic.has_trial_flow || traffic.requests)) {
    known_.trial_ends = now + kErrorDelay;
    trial_has_sent_ = trial_is_telling_ = false;
  }
  if (traffic.requests && now + kLongRoundTrip <= known_.trial_ends) {
    trial_has_sent_ = true;
    trial_is_telling_ = now >= known_.last_error + kIcmpPause;
  }
  known_.trial_at = has_trial_flow() || traffic.has_sessions ? now + kCheckPeriod : kNotPlanned;
}

Clock::time_point HostHealth::next_due() const {
  return settings_.send ? std::min(probe_at_, verdict_at_) : std::min(known_.trial_at, known_.trial_ends);
}

bool HostHealth::advance(ProbeSocket::Findings findings, Clock::time_point now) {
  if (!settings_.send) {
    advance_trial(now);
    return false;
  }
  judge_probes(findings, now);
  if (now < probe_at_) return false;
  probed_at_ = now;
  errors_since_probe_ = 0;
  probe_at_ = now + period();
  verdict_at_ = now + patience();
  // The closed ports of one machine share its ration of errors. Probed in step, one of them would draw them all.
  if (known_.state == State::down && known_.reason == DownReason::refused && !must_answer())
    probe_at_ += period() * static_cast<int>(random_() % 5) / 8;
  return true;
}

void HostHealth::advance_trial(Clock::time_point now) {
  if (known_.state == State::down) {
    known_.state = State::on_trial;
    known_.trial_at = now;
  }
  if (now < known_.trial_ends) return;
  known_.trial_ends = kNotPlanned;  // unless it is decided below, the trial goes on with another flow
  if (has_ever_replied_ && trial_has_sent_) {
    note_error(DownReason::no_answer, now);
    fail(now);
  } else if (trial_is_telling_) {
    pass();
  }
}

void HostHealth::judge_probes(ProbeSocket::Findings findings, Clock::time_point now) {
  const bool verdict_due = now >= verdict_at_;
  if (verdict_due) verdict_at_ = kNotPlanned;
  // Beside a refusal, an answer is a late one to an earlier probe.
  if (findings.answered && !findings.refused) {
    known_.has_answered = true;
    cancel_probe();
    if (errors_since_probe_ == 0) return pass();
    // The answer may have waited in its socket since before those errors, so it outweighs only the earlier ones.
    known_.missed_probes = 0;
    known_.errors_in_a_row = std::min(known_.errors_in_a_row, errors_since_probe_);
    return;
  }
  DownReason reason = DownReason::no_answer;
  if (findings.unreachable != 0) reason = DownReason::unreachable;
  if (findings.wrong_answer) reason = DownReason::wrong_answer;
  if (findings.refused) reason = DownReason::refused;
  if (probed_at_ < excused_until_ && !findings.refused && !findings.wrong_answer) return;

  if (must_answer()) {
    if (verdict_due) miss(1, reason, now);
  } else if (reason != DownReason::no_answer) {
    miss(std::max(findings.unreachable, 1U), reason, now);
  } else if (verdict_due && now >= known_.silence_counts_from && probed_at_ >= known_.last_error + kIcmpPause) {
    pass();
  }
}

void HostHealth::note_error(DownReason reason, Clock::time_point now) {
  // Between two errors, the probes of a dead host go unanswered. That is not news.
  const bool explains_less = reason == DownReason::no_answer && now < known_.silence_counts_from &&
                             (known_.reason == DownReason::refused || known_.reason == DownReason::unreachable);
  if (explains_less) return;
  known_.reason = reason;
  known_.last_error = now;
  // Each relapse doubles the silence that is asked for, since other closed ports may be drawing most of the errors.
  const Duration silence = reason == DownReason::unreachable ? period() + kErrorDelay
                                                             : kErrorDelay * std::max((1 << known_.doublings) / 2, 1);
  known_.silence_counts_from = std::max(known_.silence_counts_from, now + silence);
}

void HostHealth::pass() {
  known_.state = State::up;
  known_.trial_at = known_.trial_ends = kNotPlanned;
  known_.missed_probes = 0;
  known_.errors_in_a_row = 0;
  known_.silence_counts_from = {};
  known_.reason = DownReason::unknown;
  known_.down_since.reset();
}

void HostHealth::miss(std::uint32_t probes, DownReason reason, Clock::time_point now) {
  note_error(reason, now);
  known_.missed_probes = std::min(known_.missed_probes + probes, settings_.failures);
  if (known_.state == State::down || known_.missed_probes == settings_.failures) return fail(now);
  probe_at_ = now;
}

void HostHealth::fail(Clock::time_point now) {
  ++failures_;
  if (known_.state == State::down) return;
  if (known_.state == State::up) known_.down_since = now;
  known_.state = State::down;
  known_.trial_ends = kNotPlanned;
  if (!settings_.send) known_.trial_at = now + back_off();
  if (known_.doublings < kMostDoublings) ++known_.doublings;
}

}  // namespace mesagate
