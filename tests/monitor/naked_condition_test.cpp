#include <gtest/gtest.h>

#include "monitor/monitor.hpp"
#include "tests/support/waiting.hpp"

namespace mesagate::test {
namespace {

TEST(NakedCondition, RemembersOneNotify) {
  NakedCondition condition;
  condition.notify();
  condition.notify();
  EXPECT_EQ(condition.wait({.deadline = after(0s)}), Wake::signalled);
  EXPECT_EQ(condition.wait({.deadline = after(0s)}), Wake::timed_out);
}

TEST(NakedCondition, AnAbortLeavesTheSwitchOn) {
  NakedCondition condition;
  condition.notify();
  this_process::ref().abort();
  EXPECT_THROW(condition.wait(), Aborted);
  EXPECT_EQ(condition.wait({.deadline = after(0s)}), Wake::signalled);
}

TEST(NakedCondition, AWaitReleasesTheMonitor) {
  Monitor<int> stage{"stage", 0};
  NakedCondition condition;
  auto waiter = fork([&] {
    auto in = stage.enter();
    *in = 1;
    in.wait(condition);
    return *in;
  });
  ASSERT_TRUE(eventually([&] { return *stage.enter() == 1; }));
  *stage.enter() = 2;
  condition.notify();
  EXPECT_EQ(waiter.join(), 2);
}

// Each side sleeps until the other's one notify, so a single lost wake-up stops the rally.
TEST(NakedCondition, LosesNoWakeUpInALongRally) {
  constexpr int kRounds = 20000;
  std::array<NakedCondition, 2> turn;
  int ball = 0;
  const auto play = [&](std::size_t side) {
    for (int round = 0; round < kRounds && turn.at(side).wait({.deadline = after(kPatience)}) == Wake::signalled;
         ++round) {
      ++ball;
      turn.at(1 - side).notify();
    }
  };
  auto other = fork([&] { play(1); });
  turn[0].notify();
  play(0);
  other.join();
  EXPECT_EQ(ball, 2 * kRounds);
}

}  // namespace
}  // namespace mesagate::test
