#include "router/health/host_health.hpp"

namespace mesagate {
namespace {

constexpr std::uint8_t kMostDoublings = 3;
constexpr std::uint8_t kMostRelapses = 2;
constexpr Clock::time_point kNotPlanned = Clock::time_point::max();
/// Linux sends each peer one ICMP error a second. A datagram that follows an error sooner than this may draw none.
constexpr std::chrono::seconds kIcmpPause{2};

}  // namespace

void HostHealth::restore(const Snapshot& inherited, Clock::time_point now) {
  known_ = inherited;
  known_.doublings = std::min(known_.doublings, kMostDoublings);
  known_.relapses = std::min(known_.relapses, kMostRelapses);
  start_afresh(now);
}

void HostHealth::configure(config::Health settings, Clock::time_point now) {
  if (settings.send != settings_.send) known_.has_answered = false;
  settings_ = std::move(settings);
  known_.passed_probes = 0;
  known_.relapses = 0;
  start_afresh(now);
}

// An ARP request that was lost in the outage fails up to a second after it, and takes newer datagrams with it.
void HostHealth::resume(Clock::time_point now) {
  excused_until_ = now + std::chrono::seconds(2);
  start_afresh(now);
}

void HostHealth::move(Clock::time_point now) {
  if (known_.state == State::up) return pardon();
  known_.state = settings_.has_probe() ? State::down : State::on_trial;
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
  if (settings_.has_probe()) known_.state = State::down;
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
  return settings_.timeout.value_or((settings_.interval * settings_.failures - period()) / settings_.failures * 9 / 10);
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
  if (traffic.answers_while_down && known_.state == State::down) known_.trial_at = std::min(known_.trial_at, now);
  has_ever_replied_ = traffic.has_ever_replied;
  const std::uint64_t unreachable = now < excused_until_ ? 0 : traffic.unreachable;
  const std::uint64_t icmp_errors = traffic.refused + unreachable;
  const std::uint64_t errors = icmp_errors + count_unserved(traffic, now);
  if (errors == 0) {
    if (known_.state == State::on_trial) watch_trial(traffic, now);
    return;
  }
  DownReason reason = traffic.wrong_answers != 0 ? DownReason::wrong_answer : DownReason::no_answer;
  if (icmp_errors != 0) reason = unreachable != 0 ? DownReason::unreachable : DownReason::refused;
  note_error(reason, now);
  // A UDP probe would draw the same ICMP errors, but may well be answered while requests are not.
  probes_see_errors_ = icmp_errors != 0 && settings_.probes_by_udp();
  if (probes_see_errors_) errors_since_probe_ += errors;
  if (known_.state == State::down) return break_row();
  known_.errors_in_a_row += errors;
  if (known_.state == State::up && known_.errors_in_a_row < settings_.failures) return;
  known_.needs_trial = settings_.has_probe() && !probes_see_errors_ && known_.missed_probes == 0;
  break_row();
  fail(now);
}

// Such news comes seconds after the request, so it says nothing about a host that is down or has only just come back.
std::uint64_t HostHealth::count_unserved(const Observation& traffic, Clock::time_point now) const {
  const bool is_tried = known_.state == State::on_trial && (has_trial_flow() || traffic.has_trial_flow);
  const bool counts = known_.state == State::up ? now >= trusted_until_ : is_tried && !traffic.replies;
  return counts && now >= excused_until_ ? traffic.silent + traffic.wrong_answers : 0;
}

// Neither requests nor replies wake housekeeping, so it looks for them for as long as the host has sessions.
void HostHealth::watch_trial(const Observation& traffic, Clock::time_point now) {
  constexpr std::chrono::milliseconds kCheckPeriod{100};
  constexpr std::chrono::milliseconds kLongRoundTrip{500};
  if (traffic.replies) return pass();
  if (!has_trial_flow() && (traffic.has_trial_flow || traffic.requests)) {
    known_.trial_ends = now + std::max<Duration>(kErrorDelay, 2 * settings_.reply_timeout());
    trial_has_sent_ = trial_is_telling_ = false;
  }
  if (traffic.requests && now + kLongRoundTrip <= known_.trial_ends) {
    trial_has_sent_ = true;
    trial_is_telling_ = now >= known_.last_error + kIcmpPause;
  }
  known_.trial_at = has_trial_flow() || traffic.has_sessions ? now + kCheckPeriod : kNotPlanned;
}

Clock::time_point HostHealth::next_due() const {
  const Clock::time_point for_trial = std::min(known_.trial_at, known_.trial_ends);
  if (!settings_.has_probe()) return for_trial;
  return std::min({probe_at_, verdict_at_, known_.state == State::on_trial ? for_trial : kNotPlanned});
}

bool HostHealth::advance(const ProbeFindings& findings, Clock::time_point now) {
  if (!settings_.has_probe() || known_.state == State::on_trial) advance_trial(now);
  if (!settings_.has_probe()) return false;
  judge_probes(findings, now);
  if (now < probe_at_) return false;
  // The `timeout` is longer than the period, and only one probe is out at a time.
  if (awaits_answer()) {
    probe_at_ = now + period();
    return false;
  }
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

void HostHealth::judge_probes(const ProbeFindings& findings, Clock::time_point now) {
  const bool was_awaited = awaits_answer();
  // Word that a datagram could not arrive may be about an earlier probe.
  const bool has_failed =
      findings.refused || findings.wrong_answer || (findings.unreachable != 0 && settings_.probes_by_tcp());
  const bool verdict_due = now >= verdict_at_ || (was_awaited && has_failed && now >= probe_at_);
  if (verdict_due) verdict_at_ = kNotPlanned;
  // Beside a refusal, an answer is a late one to an earlier probe.
  if (findings.answered && !findings.refused) {
    known_.has_answered = settings_.send.has_value();
    cancel_probe();
    if (!was_awaited && settings_.rise > 1) return;  // a late or second answer does not lengthen the row
    if (errors_since_probe_ == 0) return pass_probe(now);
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
    if (!verdict_due) return;
    miss(1, reason, now);
    if (!findings.detail.empty()) known_.detail = findings.detail;
  } else if (reason != DownReason::no_answer) {
    miss(std::max(findings.unreachable, 1U), reason, now);
  } else if (verdict_due && now >= known_.silence_counts_from && probed_at_ >= known_.last_error + kIcmpPause) {
    pass_probe(now);
  }
}

void HostHealth::note_error(DownReason reason, Clock::time_point now) {
  // Between two errors, the probes of a dead host go unanswered. That is not news.
  const bool explains_less = reason == DownReason::no_answer && now < known_.silence_counts_from && settings_.send &&
                             (known_.reason == DownReason::refused || known_.reason == DownReason::unreachable);
  if (explains_less) return;
  known_.reason = reason;
  known_.detail.clear();
  known_.last_error = now;
  // Each relapse doubles the silence that is asked for, since other closed ports may be drawing most of the errors.
  const Duration silence = reason == DownReason::unreachable ? period() + kErrorDelay
                                                             : kErrorDelay * std::max((1 << known_.doublings) / 2, 1);
  known_.silence_counts_from = std::max(known_.silence_counts_from, now + silence);
}

// A host that answers at random does pass `rise` probes in a row now and then. So each row that is broken doubles the
// next, until one has been twice as long as the longest that can be asked for.
void HostHealth::pass_probe(Clock::time_point now) {
  const bool has_just_missed = std::exchange(known_.missed_probes, 0) != 0;
  const bool is_watched =
      known_.state != State::up || has_just_missed || known_.passed_probes != 0 || known_.relapses != 0;
  if (settings_.rise > 1 && is_watched && ++known_.passed_probes >= settings_.rise << (kMostRelapses + 1U)) {
    known_.passed_probes = 0;
    known_.relapses = 0;
  } else if (settings_.rise > 1 && known_.state == State::down &&
             known_.passed_probes < settings_.rise << known_.relapses) {
    return;
  }

  if (known_.state == State::up) {
    if (known_.errors_in_a_row == 0 || probes_see_errors_) pass();
  } else if (!known_.needs_trial) {
    trusted_until_ = now + settings_.reply_timeout();
    pass();
  } else if (known_.state == State::down && now >= known_.trial_at) {
    known_.state = State::on_trial;
    known_.trial_at = now;
  }
}

void HostHealth::break_row() {
  if (std::exchange(known_.passed_probes, 0) != 0 && known_.relapses < kMostRelapses) ++known_.relapses;
}

void HostHealth::pass() {
  known_.state = State::up;
  known_.trial_at = known_.trial_ends = kNotPlanned;
  known_.missed_probes = 0;
  known_.errors_in_a_row = 0;
  known_.silence_counts_from = {};
  known_.reason = DownReason::unknown;
  known_.down_since.reset();
  known_.detail.clear();
  known_.needs_trial = false;
}

void HostHealth::miss(std::uint32_t probes, DownReason reason, Clock::time_point now) {
  note_error(reason, now);
  known_.missed_probes = std::min(known_.missed_probes + probes, settings_.failures);
  known_.needs_trial = false;
  break_row();
  if (known_.state != State::up || known_.missed_probes == settings_.failures) return fail(now);
  probe_at_ = now;
}

void HostHealth::fail(Clock::time_point now) {
  ++failures_;
  if (known_.state == State::down) return;
  if (known_.state == State::up) known_.down_since = now;
  known_.state = State::down;
  known_.trial_ends = kNotPlanned;
  if (!settings_.has_probe() || known_.needs_trial) known_.trial_at = now + back_off();
  if (known_.doublings < kMostDoublings) ++known_.doublings;
}

}  // namespace mesagate
