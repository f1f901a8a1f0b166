// The checks of debug builds. This program is built with them on, whatever the build type.
#include <gtest/gtest.h>

#include "monitor/monitor.hpp"
#include "tests/support/waiting.hpp"

namespace mesagate::test {
namespace {

struct Account {
  [[nodiscard]] bool invariant() const { return balance >= 0; }
  int balance = 0;
  Condition paid;
};

template <class First, class Second>
void nest(First& outer, Second& inner) {
  const auto in = outer.enter();
  const auto deeper = inner.enter();
}

TEST(ChecksDeathTest, TheInvariantMustHoldAtExit) {
  Monitor<Account> account{"savings"};
  EXPECT_DEATH(account.enter()->balance = -1, "'savings' has a broken invariant at exit");
}

TEST(ChecksDeathTest, TheInvariantMustHoldAtAWait) {
  Monitor<Account> account{"savings"};
  const auto overdraw = [&] {
    auto in = account.enter();
    in->balance = -1;
    in.wait(in->paid, {.deadline = after(0s)});
    in->balance = 0;
  };
  EXPECT_DEATH(overdraw(), "'savings' has a broken invariant at wait");
}

void overdraw_across_a_signal() {
  Monitor<Account, SignalAndUrgentWait> account{"savings"};
  const auto payee = fork([&] {
    auto in = account.enter();
    in->balance = 1;
    in.wait(in->paid);
  });
  eventually([&] { return account.enter()->balance == 1; });
  auto in = account.enter();
  in->balance = -1;
  in.signal(in->paid);
}

TEST(ChecksDeathTest, TheInvariantMustHoldAtAHandOver) {
  EXPECT_DEATH(overdraw_across_a_signal(), "'savings' has a broken invariant at hand-over");
}

TEST(ChecksDeathTest, ReEntryIsReportedByName) {
  Monitor<Account> account{"savings"};
  EXPECT_DEATH(nest(account, account), "'savings' is entered again");
}

TEST(ChecksDeathTest, ACycleIsReportedBeforeItCanDeadlock) {
  Monitor<int> first{"first"};
  Monitor<int, SignalAndWait> second{"second"};
  Monitor<int> third{"third"};
  nest(first, second);
  nest(second, third);
  EXPECT_DEATH(nest(third, first), "'first' is entered from inside 'third', .* 'first' -> 'second' -> 'third'");
}

TEST(ChecksDeathTest, WaitingInTheOuterMonitorReversesTheOrder) {
  Monitor<Account> outer{"outer"};
  Monitor<int> inner{"inner"};
  const auto wait_in_outer = [&] {
    auto in = outer.enter();
    const auto deeper = inner.enter();
    in.wait(in->paid, {.deadline = after(0s)});
  };
  EXPECT_DEATH(wait_in_outer(), "lock-order cycle");
}

TEST(ChecksDeathTest, AConditionServesOneMonitor) {
  Monitor<int> one{"one"};
  Monitor<int> other{"other"};
  Condition condition;
  one.enter().notify(condition);
  EXPECT_DEATH(other.enter().notify(condition), "'other' is used with a condition that serves another monitor");
}

TEST(ChecksDeathTest, AnEntryBelongsToItsThread) {
  Monitor<Account> account{"savings"};
  auto in = account.enter();
  Condition& paid = in->paid;
  EXPECT_DEATH(fork([&] { in.notify(paid); }).join(), "'savings' is used by a thread that is not in it");
}

TEST(ChecksDeathTest, ANewMonitorInAnOldOnesPlaceHasNoHistory) {
  Monitor<int> lasting{"lasting"};
  std::optional<Monitor<int>> passing;
  const auto nest_both_ways = [&] {
    nest(lasting, passing.emplace("old"));
    nest(passing.emplace("new"), lasting);
    ::_exit(0);
  };
  EXPECT_EXIT(nest_both_ways(), testing::ExitedWithCode(0), "");
}

#ifdef MESAGATE_HAS_TSAN
void race_past_a_monitor() {
  Monitor<int> count{"count", 0};
  int& leaked = *count.enter();
  std::atomic<bool> written{false};
  auto other = fork([&] {
    while (!written.load(std::memory_order_relaxed)) std::this_thread::yield();
    ++*count.enter();
  });
  ++leaked;
  written.store(true, std::memory_order_relaxed);
  other.join();
  ::_exit(1);
}

TEST(ChecksDeathTest, ThreadSanitizerKnowsWhichAccessHeldTheLock) {
  EXPECT_DEATH(race_past_a_monitor(), "data race.*mutexes: write M");
}
#endif

}  // namespace
}  // namespace mesagate::test
