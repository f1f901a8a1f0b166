#include "monitor/process.hpp"

#include <gtest/gtest.h>

#include "monitor/monitor.hpp"
#include "tests/support/waiting.hpp"

namespace mesagate::test {
namespace {

TEST(Process, JoinGivesTheResult) {
  EXPECT_EQ(*fork([] { return std::make_unique<int>(42); }).join(), 42);
}

TEST(Process, JoinRethrowsTheException) {
  EXPECT_THROW(fork([] { throw std::length_error("long"); }).join(), std::length_error);
}

TEST(Process, HasItsNameAndPriorityFromTheStart) {
  const auto [name, priority] = fork({.name = "a rather long process name", .priority = Priority::batch(19)}, [] {
                                  return std::pair(this_process::name(), this_process::priority());
                                }).join();
  EXPECT_EQ(name, "a rather long p");
  EXPECT_EQ(priority, Priority::batch(19));
}

TEST(Process, ARefusedPriorityThrowsAndTheBodyNeverRuns) {
  bool ran = false;
  EXPECT_THROW(static_cast<void>(fork({.priority = Priority::realtime(100)}, [&] { ran = true; })), std::system_error);
  EXPECT_FALSE(ran);
}

TEST(Process, AbortEndsASleep) {
  auto sleeper = fork([] { this_process::sleep_until(Clock::time_point::max()); });
  sleeper.abort();
  EXPECT_THROW(sleeper.join(), Aborted);
}

TEST(Process, AnAbortIsDeliveredOnce) {
  this_process::ref().abort();
  this_process::ref().abort();
  EXPECT_THROW(this_process::check_abort(), Aborted);
  EXPECT_NO_THROW(this_process::check_abort());
}

TEST(Process, DestructionAbortsAndJoins) {
  bool unwound = false;
  static_cast<void>(fork([&] {
    try {
      this_process::sleep_until(Clock::time_point::max());
    } catch (const Aborted&) {
      unwound = true;
      throw;
    }
  }));
  EXPECT_TRUE(unwound);
}

TEST(Process, ADetachedOneRunsOnAndCanStillBeNamed) {
  const auto go = std::make_shared<NakedCondition>();
  auto process = fork([go] { go->wait(); });
  const ProcessRef ref = process.ref();
  process.detach();
  EXPECT_FALSE(ref.set_priority(Priority::normal(19)));
  go->notify();
  EXPECT_TRUE(eventually([&] { return ref.set_priority(Priority::normal(19)) == std::errc::no_such_process; }));
}

TEST(ProcessDeathTest, AnExceptionThatNobodyJoinsTerminates) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_DEATH(static_cast<void>(fork([] { throw std::runtime_error("lost"); })), "terminate");
  EXPECT_DEATH(fork_service({}, [] { throw std::runtime_error("service failed"); }).join(), "service failed");
}

TEST(ProcessDeathTest, TheChildOfAForkSetsItsOwnPriority) {
  const Priority own = this_process::priority();
  const auto child = [] {
    static_cast<void>(this_process::ref().set_priority(Priority::batch(19)));
    ::_exit(this_process::priority().level);
  };
  EXPECT_EXIT(child(), testing::ExitedWithCode(19), "");
  EXPECT_EQ(this_process::priority(), own);
}

TEST(Deadline, ATimeoutTooLongForTheClockNeverExpires) {
  EXPECT_EQ(after(std::chrono::hours::max()), Clock::time_point::max());
}

}  // namespace
}  // namespace mesagate::test
