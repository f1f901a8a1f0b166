// The verdict on one host, on a virtual clock.
#include "router/health/host_health.hpp"

#include <gmock/gmock.h>

#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

using HealthState = HostHealth::State;

constexpr Clock::time_point kBoot{1h};

/// Advances until that time, with nothing found. Returns when the state first changed, or else `until`.
Clock::time_point run_silently(HostHealth& health, Clock::time_point now, Clock::time_point until,
                               const HostHealth::Observation& traffic = {}) {
  for (const HealthState before = health.state(); health.next_due() < until;) {
    now = std::max(now, health.next_due());
    health.observe(traffic, now);
    if (now >= health.next_due()) health.advance({}, now);
    if (health.state() != before) return now;
  }
  return until;
}

/// An unprobed host that went down at kBoot, and whose trial has just opened.
HostHealth on_trial(Duration interval = 1s) {
  HostHealth health({interval, 3, std::nullopt, std::nullopt});
  health.observe({.refused = 3}, kBoot);
  health.advance({}, kBoot + 3 * interval);
  return health;
}

/// Refuses probes as Linux does: six at once, and then one a second.
class IcmpRation {
 public:
  bool refuses(Clock::time_point now) {
    next_ = std::max(next_, now - 5s);
    if (next_ > now) return false;
    next_ += 1s;
    return true;
  }

 private:
  Clock::time_point next_{};
};

TEST(HostHealth, ASilentHostIsDeadWithinIntervalTimesFailuresAndComesBackWithOneAnswer) {
  for (const std::uint32_t failures : {1U, 2U, 3U, 10U}) {
    HostHealth health({1s, failures, "ping", "pong"});
    ASSERT_TRUE(health.advance({}, kBoot));  // the host answers this probe, and dies at once
    health.advance({.answered = true}, health.next_due());
    std::uint32_t probes = 0;
    Clock::time_point now;
    while (health.is_alive()) probes += health.advance({}, now = health.next_due()) ? 1U : 0U;
    EXPECT_EQ(probes, failures);
    EXPECT_LT(now - kBoot, failures * 1s);
    EXPECT_EQ(health.snapshot().reason, DownReason::no_answer);
    EXPECT_EQ(health.snapshot().down_since, now);
    health.advance({.answered = true}, health.next_due());
    EXPECT_TRUE(health.is_alive());
  }
}

TEST(HostHealth, AnAnswerFromBeforeItsDeathDoesNotBringAHostBack) {
  HostHealth health({1s, 3, "ping", "pong"});
  health.advance({}, kBoot);
  health.observe({.refused = 3}, kBoot + 50ms);
  health.advance({.answered = true}, health.next_due());
  EXPECT_FALSE(health.is_alive());
  EXPECT_TRUE(health.advance({}, health.next_due()));
  health.advance({.answered = true}, health.next_due());
  EXPECT_TRUE(health.is_alive());
}

TEST(HostHealth, AnAnswerOutweighsTheErrorsBeforeItsProbe) {
  HostHealth health({1s, 3, "ping", "pong"});
  for (auto now = kBoot; now < kBoot + 20s; now += 1s) {
    ASSERT_TRUE(health.advance({}, now));
    health.observe({.refused = 1}, now + 50ms);
    health.advance({.answered = true}, health.next_due());
    ASSERT_TRUE(health.is_alive());
  }
}

TEST(HostHealth, AHostThatNeverAnswersPassesUntilItRefuses) {
  HostHealth health({1s, 2, "ping", std::nullopt});
  health.advance({}, kBoot);
  for (int turn = 0; turn < 20; ++turn) health.advance({}, health.next_due());
  EXPECT_TRUE(health.is_alive());
  for (int turn = 0; turn < 4; ++turn) health.advance({.refused = true}, health.next_due());
  EXPECT_FALSE(health.is_alive());
}

TEST(HostHealth, AClosedPortStaysDownThoughMostProbesDrawNoErrorAndComesBackOnceItIsOpen) {
  for (const Duration interval : {50ms, 500ms, 1000ms}) {
    HostHealth health({interval, 3, "ping", std::nullopt});
    IcmpRation ration;
    bool refused = false;
    auto now = kBoot;
    for (; now < kBoot + 10min; now = health.next_due()) {
      if (health.advance({.refused = std::exchange(refused, false)}, now)) refused = ration.refuses(now);
      ASSERT_TRUE(now < kBoot + 3 * interval || !health.is_alive());
    }
    EXPECT_EQ(health.snapshot().reason, DownReason::refused);
    EXPECT_LT(run_silently(health, now, now + 1min), now + 6s);
  }
}

TEST(HostHealth, ClosedPortsThatShareOneRationOfErrorsAreSeldomTakenForOpen) {
  const config::Health settings{500ms, 3, "ping", std::nullopt};
  std::array hosts{HostHealth(settings, 11), HostHealth(settings, 222), HostHealth(settings, 3333)};
  std::array<bool, 3> refused{};
  IcmpRation ration;
  int moments_up = 0;
  constexpr int kMoments = 60'000;
  for (int moment = 0; moment < kMoments; ++moment) {
    const auto now = kBoot + moment * 10ms;
    for (std::size_t number = 0; number < hosts.size(); ++number) {
      HostHealth& health = hosts.at(number);
      if (health.is_alive()) health.observe({.refused = ration.refuses(now) ? 1U : 0U}, now);  // users' traffic
      if (now >= health.next_due() && health.advance({.refused = std::exchange(refused.at(number), false)}, now))
        refused.at(number) = ration.refuses(now);
      moments_up += health.is_alive() ? 1 : 0;
    }
  }
  EXPECT_LT(moments_up, 3 * kMoments / 20);
}

TEST(HostHealth, ASilentHostStaysDownBetweenTheErrorsOfFailedArps) {
  HostHealth health({1s, 3, "ping", std::nullopt});
  auto now = kBoot;
  for (auto arp_fails = kBoot + 3s; now < kBoot + 20s; now = health.next_due()) {
    const bool failed = now >= arp_fails;
    if (failed) arp_fails = now + 3s;
    health.advance({.unreachable = failed ? 3U : 0U}, now);
    ASSERT_EQ(health.is_alive(), now < kBoot + 3s);
  }
  run_silently(health, now, kBoot + 26s);
  EXPECT_TRUE(health.is_alive());
}

TEST(HostHealth, ErrorsInARowKillAHostAndEachFailedTrialDoublesItsRest) {
  HostHealth health({1s, 3, std::nullopt, std::nullopt});
  health.observe({.refused = 2}, kBoot);
  health.observe({.refused = 2, .replies = true}, kBoot);
  EXPECT_TRUE(health.is_alive());
  EXPECT_EQ(health.next_due(), Clock::time_point::max());
  auto now = kBoot;
  for (const auto rest : {3s, 6s, 12s, 24s, 24s}) {
    health.observe({.refused = 1}, now);
    EXPECT_FALSE(health.is_alive());
    EXPECT_EQ(health.next_due(), now += rest);
    health.advance({}, now);
  }
  EXPECT_EQ(health.snapshot().down_since, kBoot);
}

TEST(HostHealth, ATrialIsPassedByAReplyOrByOutlastingArp) {
  HostHealth health = on_trial();
  health.observe({.replies = true}, kBoot + 10s);
  EXPECT_EQ(health.state(), HealthState::up);

  health = on_trial();
  health.observe({.requests = true, .has_trial_flow = true}, kBoot + 10s);
  EXPECT_EQ(run_silently(health, kBoot + 10s, kBoot + 1h), kBoot + 14s);
  EXPECT_EQ(health.state(), HealthState::up);
}

TEST(HostHealth, ATrialThatSendsNothingOrSendsWithinIcmpsPauseDecidesNothing) {
  for (const bool requests : {false, true}) {
    HostHealth health = on_trial(100ms);
    health.observe({.requests = requests, .has_trial_flow = true}, kBoot + 400ms);
    run_silently(health, kBoot + 400ms, kBoot + 1h);
    EXPECT_EQ(health.state(), HealthState::on_trial);
    EXPECT_FALSE(health.has_trial_flow()) << "another flow may try";
    EXPECT_EQ(health.next_due(), Clock::time_point::max());
  }
}

TEST(HostHealth, AHostThatUsedToReplyFailsItsTrialBySilence) {
  HostHealth health = on_trial();
  run_silently(health, kBoot + 3s, kBoot + 1h, {.requests = true, .has_ever_replied = true, .has_sessions = true});
  EXPECT_EQ(health.state(), HealthState::down);
  EXPECT_EQ(health.snapshot().reason, DownReason::no_answer);
}

TEST(HostHealth, TheEndOfOurOwnOutageCountsNeitherForNorAgainstAHost) {
  HostHealth live({100ms, 1, "ping", "pong"});
  live.resume(kBoot);
  live.observe({.unreachable = 9}, kBoot + 1s);
  EXPECT_GE(run_silently(live, kBoot + 1s, kBoot + 1h), kBoot + 2s);

  HostHealth dead({1s, 3, "ping", std::nullopt});
  dead.observe({.unreachable = 3}, kBoot);
  dead.resume(kBoot + 1min);
  EXPECT_GE(run_silently(dead, kBoot + 1min, kBoot + 1h), kBoot + 1min + HostHealth::kErrorDelay);
}

/// Advances until the next probe has been sent, and has been judged by these findings. Returns the time of the verdict.
Clock::time_point probe_once(HostHealth& health, const ProbeFindings& findings) {
  while (!health.awaits_answer()) health.advance({}, std::max(kBoot, health.next_due()));
  const auto now = health.next_due();
  health.advance(findings, now);
  return now;
}

HostHealth dead_with_rise(std::uint32_t rise) {
  HostHealth health({.tcp = 514, .rise = rise});
  while (health.is_alive()) probe_once(health, {});
  return health;
}

int passes_until_up(HostHealth& health) {
  int passes = 0;
  for (; !health.is_alive(); ++passes) probe_once(health, {.answered = true});
  return passes;
}

TEST(HostHealth, AHostThatRelapsesNeedsLongerRowsUntilItHasBeenSteady) {
  HostHealth health = dead_with_rise(3);
  for (const int needed : {3, 6, 12, 12}) {
    EXPECT_EQ(passes_until_up(health), needed);
    while (health.is_alive()) probe_once(health, {});
  }
  for (int passes = 0; passes < 24; ++passes) probe_once(health, {.answered = true});
  while (health.is_alive()) probe_once(health, {});
  EXPECT_EQ(passes_until_up(health), 3);
}

TEST(HostHealth, WithoutRiseOneAnswerIsAlwaysEnough) {
  HostHealth health = dead_with_rise(1);
  for (int round = 0; round < 3; ++round) {
    EXPECT_EQ(passes_until_up(health), 1);
    while (health.is_alive()) probe_once(health, {});
  }
}

TEST(HostHealth, AHostThatAnswersAQuarterOfItsProbesStaysOut) {
  HostHealth regular = dead_with_rise(3);
  for (int probe = 0; probe < 1000; ++probe) {
    probe_once(regular, {.answered = probe % 4 == 0});
    ASSERT_FALSE(regular.is_alive());
  }

  // One host in sixteen is lucky with its first row. Without the doubling, each would return about twelve times.
  std::mt19937 random(1);
  int returns = 0;
  for (int host = 0; host < 100; ++host) {
    HostHealth health = dead_with_rise(3);
    for (int probe = 0; probe < 1000; ++probe) {
      const bool was_alive = health.is_alive();
      probe_once(health, {.answered = random() % 4 == 0});
      returns += !was_alive && health.is_alive() ? 1 : 0;
    }
  }
  EXPECT_LT(returns, 15);
}

TEST(HostHealth, ATimeoutMayBeShorterOrLongerThanTheInterval) {
  for (const Duration timeout : {100ms, 3500ms}) {
    HostHealth health({.dns = "a", .timeout = timeout});
    EXPECT_EQ(run_silently(health, kBoot, kBoot + 1h), kBoot + 3 * timeout);
  }
  HostHealth refusing({.dns = "a", .timeout = 1min});
  while (refusing.is_alive()) ASSERT_LE(probe_once(refusing, {.wrong_answer = true, .detail = "why"}), kBoot + 3s);
  EXPECT_EQ(refusing.snapshot().detail, "why");
}

TEST(HostHealth, ATcpProbeDoesNotBringBackAHostWhoseUdpPortIsClosed) {
  HostHealth health({.tcp = 514});
  for (int error = 0; error < 3; ++error) health.observe({.refused = 1}, probe_once(health, {.answered = true}));
  ASSERT_FALSE(health.is_alive()) << "the probes between the errors have outweighed them";
  Clock::time_point now;
  for (int trial = 0; trial < 4; ++trial) {
    while (!health.is_alive()) now = probe_once(health, {.answered = true});
    ASSERT_EQ(health.state(), HealthState::on_trial);
    if (trial < 3) health.observe({.refused = 1, .requests = true, .has_trial_flow = true}, now);
  }
  health.observe({.requests = true, .has_trial_flow = true}, now);
  for (const auto ends = now + HostHealth::kErrorDelay; now < ends;) {
    EXPECT_EQ(health.state(), HealthState::on_trial);
    health.observe({}, now = health.next_due());
    health.advance({.answered = true}, now);
  }
  EXPECT_EQ(health.state(), HealthState::up);
}

TEST(HostHealth, AProbeThatHasSeenTheFailureNeedsNoTrial) {
  HostHealth health({.tcp = 514});
  health.observe({.refused = 3}, kBoot);
  probe_once(health, {.refused = true});
  probe_once(health, {.answered = true});
  EXPECT_EQ(health.state(), HealthState::up);
}

TEST(HostHealth, UnservedRequestsTakeAHostDownAndFailItsTrialButOldOnesDoNot) {
  for (const bool is_silent : {true, false}) {
    const HostHealth::Observation unserved{.silent = is_silent ? 3U : 0U, .wrong_answers = is_silent ? 0U : 3U};
    HostHealth health({});
    health.observe(unserved, kBoot);
    EXPECT_EQ(health.snapshot().reason, is_silent ? DownReason::no_answer : DownReason::wrong_answer);
    health.advance({}, kBoot + 3s);
    health.observe(unserved, kBoot + 3s);
    EXPECT_EQ(health.state(), HealthState::on_trial);
    health.observe({.requests = true, .has_trial_flow = true}, kBoot + 4s);
    health.observe(unserved, kBoot + 6s);
    EXPECT_EQ(health.state(), HealthState::down);
  }
}

}  // namespace
}  // namespace mesagate::test
