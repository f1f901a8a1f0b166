// Whether one host counts as alive. Findings and time come in as arguments.
//
// With probes, `failures` unanswered ones in a row make it dead, and `rise` answers in a row, to probes that were sent
// after its last error, bring it back. After the first miss, probes follow each other faster than `interval`, so that
// the verdict comes within interval × failures of the death, unless `timeout` asks for more patience.
//
// With or without probes, `failures` errors with no reply in between make it dead. Without probes it is then put on
// trial after a while, like a half-open circuit breaker: it gets one flow, and an error sends it back for twice as
// long. So is a host whose probes go on passing because they cannot see what is wrong, as a TCP probe cannot see a
// closed UDP port.
//
// A host that has never answered can show that it works only by causing no error. That counts only for datagrams which
// a dead host would have refused, in spite of ICMP's rate limit and of the time that ARP takes to fail.
#pragma once

#include <random>

#include "config/config.hpp"
#include "monitor/clock.hpp"
#include "router/health/down_reason.hpp"
#include "router/health/probe_findings.hpp"

namespace mesagate {

class HostHealth {
 public:
  enum class State : std::uint8_t { up, down, on_trial };

  /// What users' traffic has met since the last call of observe().
  struct Observation {
    std::uint64_t refused = 0;
    std::uint64_t unreachable = 0;
    bool requests = false;
    bool replies = false;
    // These three say how things stand now.
    bool has_ever_replied = false;
    bool has_sessions = false;
    bool has_trial_flow = false;
    // Requests that it has left unanswered, or has answered worse than another host.
    std::uint64_t silent = 0;
    std::uint64_t wrong_answers = 0;
    /// It has given a proper answer to a DNS query. A trial costs no query, so it need not wait for one.
    bool answers_while_down = false;
  };

  /// What has been learned about the host. An upgrade keeps it.
  struct Snapshot {
    friend bool operator==(const Snapshot&, const Snapshot&) = default;

    State state = State::up;

    std::uint64_t errors_in_a_row = 0;
    Clock::time_point last_error{};
    /// When the next trial begins, or when to look at a running one again.
    Clock::time_point trial_at = Clock::time_point::max();
    /// When the flow of a trial is judged, unless it meets a reply or an error sooner.
    Clock::time_point trial_ends = Clock::time_point::max();
    /// How often the back-off has been doubled.
    std::uint8_t doublings = 0;

    std::uint32_t missed_probes = 0;
    bool has_answered = false;
    /// Until then silence proves nothing, because the next error may be held back or still be on its way.
    Clock::time_point silence_counts_from{};

    /// Its latest failure, and when it ceased to be up. They mean nothing while it is up.
    DownReason reason = DownReason::unknown;
    std::optional<Clock::time_point> down_since{};
    std::string detail{};  // of the reason, as in ProbeFindings

    /// Users' traffic has taken it down, and no probe has failed since. So probes alone cannot bring it back.
    bool needs_trial = false;
    // These two count only with a `rise` above 1, from a failure until the host has long been steady again.
    std::uint32_t passed_probes = 0;  // in a row
    std::uint8_t relapses = 0;        // how often such a row has been broken
  };

  /// The kernel gives up on ARP after three seconds. Until then, a machine that is switched off causes no error.
  static constexpr std::chrono::seconds kErrorDelay{4};

  /// Hosts must differ in their `seed`, from which the times of some probes are drawn.
  explicit HostHealth(config::Health settings, std::uint32_t seed = 1)
      : settings_(std::move(settings)), random_(seed) {}

  [[nodiscard]] const Snapshot& snapshot() const { return known_; }
  [[nodiscard]] const config::Health& settings() const { return settings_; }
  [[nodiscard]] State state() const { return known_.state; }
  [[nodiscard]] bool is_alive() const { return known_.state != State::down; }
  [[nodiscard]] bool has_trial_flow() const { return known_.trial_ends != Clock::time_point::max(); }
  /// Whether a probe is out, and has not been judged yet.
  [[nodiscard]] bool awaits_answer() const { return verdict_at_ != Clock::time_point::max(); }
  [[nodiscard]] bool must_answer() const {
    return settings_.expect || known_.has_answered || (settings_.has_probe() && !settings_.send);
  }
  /// How often it has gone down, or has failed a probe while down.
  [[nodiscard]] std::uint64_t failures() const { return failures_; }
  /// Whether the time for an answer to the last probe is up, and one was to be expected.
  [[nodiscard]] bool is_answer_overdue(Clock::time_point now) const { return must_answer() && now >= verdict_at_; }

  // Each of these keeps the verdict. The answer to the last probe is lost with its socket, so a new one is due at once.
  /// Carries on after an upgrade.
  void restore(const Snapshot& inherited, Clock::time_point now);
  void configure(config::Health settings, Clock::time_point now);
  /// Carries on after an outage of our own, during which neither observe() nor advance() was called.
  void resume(Clock::time_point now);
  /// The host has another address now. If it is not up, it is tried there at once.
  void move(Clock::time_point now);

  /// Takes back a failure, because the host has a further address to try.
  void pardon();

  void observe(const Observation& traffic, Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const;
  [[nodiscard]] bool wants_findings(Clock::time_point now) const {
    return settings_.has_probe() && now >= std::min(probe_at_, verdict_at_);
  }
  /// Call at next_due(), right after observe(), and if it wants findings, with what the probes have met since. True if
  /// one should be sent now.
  bool advance(const ProbeFindings& findings, Clock::time_point now);
  /// The probe that was asked for could not be sent, through no fault of the host.
  void cancel_probe() { verdict_at_ = Clock::time_point::max(); }
  /// The same, but it is to be asked for again at that time.
  void postpone_probe(Clock::time_point until) {
    cancel_probe();
    probe_at_ = until;
  }

 private:
  [[nodiscard]] Duration period() const;
  [[nodiscard]] Duration patience() const;
  [[nodiscard]] Duration back_off() const;
  void start_afresh(Clock::time_point now);
  /// How many of the requests that it has not served count against it.
  [[nodiscard]] std::uint64_t count_unserved(const Observation& traffic, Clock::time_point now) const;
  void watch_trial(const Observation& traffic, Clock::time_point now);
  void advance_trial(Clock::time_point now);
  void judge_probes(const ProbeFindings& findings, Clock::time_point now);
  void note_error(DownReason reason, Clock::time_point now);
  void pass_probe(Clock::time_point now);
  void break_row();
  void pass();
  void miss(std::uint32_t probes, DownReason reason, Clock::time_point now);
  void fail(Clock::time_point now);

  config::Health settings_;
  Snapshot known_;
  std::minstd_rand random_;
  std::uint64_t failures_ = 0;
  Clock::time_point excused_until_{};  // from being unreachable or silent
  Clock::time_point trusted_until_{};  // in spite of requests that it does not serve

  Clock::time_point probe_at_{};
  Clock::time_point probed_at_{};
  Clock::time_point verdict_at_ = Clock::time_point::max();
  std::uint64_t errors_since_probe_ = 0;
  bool probes_see_errors_ = true;  // whether a probe would have met the last error too, and so can outweigh it

  bool has_ever_replied_ = false;
  bool trial_has_sent_ = false;
  bool trial_is_telling_ = false;  // it has sent a datagram that a dead host would have refused by the trial's end
};

}  // namespace mesagate
