// What all disciplines have in common.
#include <gmock/gmock.h>

#include <random>

#include "tests/monitor/support.hpp"

namespace mesagate::test {
namespace {

using testing::ElementsAre;

template <class Discipline>
class Waiting : public testing::Test {
 protected:
  Tokens<Discipline> tokens;
};
TYPED_TEST_SUITE(Waiting, Disciplines, );

TYPED_TEST(Waiting, TheLowestRankGoesFirstAndEqualsInOrderOfArrival) {
  std::vector<Process<Wake>> takers;
  for (int taker = 0; const int rank : {5, 1, 5, -3, 1}) {
    takers.push_back(this->tokens.fork_taker(taker++, {.rank = rank}));
  }
  EXPECT_THAT(this->tokens.serve(5), ElementsAre(3, 1, 4, 0, 2));
}

TYPED_TEST(Waiting, WithoutRanksTheHighestPriorityGoesFirst) {
  std::vector<Process<Wake>> takers;
  for (int taker = 0; const int nice : {19, 17, 18, 17}) {
    takers.push_back(this->tokens.fork_taker(taker++, {}, {.priority = Priority::normal(nice)}));
  }
  EXPECT_THAT(this->tokens.serve(4), ElementsAre(1, 3, 2, 0));
}

TYPED_TEST(Waiting, ATimeoutLeavesTheQueue) {
  EXPECT_EQ(this->tokens.take(0, {.deadline = after(1ms)}), Wake::timed_out);
  const auto taker = this->tokens.fork_taker(1);
  EXPECT_THAT(this->tokens.serve(1), ElementsAre(1));
}

TYPED_TEST(Waiting, AnAbortEndsAWaitAndLeavesTheMonitorUsable) {
  auto aborted = this->tokens.fork_taker(0);
  const auto other = this->tokens.fork_taker(1);
  aborted.abort();
  EXPECT_THROW(aborted.join(), Aborted);
  EXPECT_THAT(this->tokens.serve(1), ElementsAre(1));
}

TYPED_TEST(Waiting, AnAbortBeforeTheWaitIsDeliveredThereEvenInAPlainThread) {
  std::thread([&] {
    this_process::ref().abort();
    EXPECT_THROW(this->tokens.take(0), Aborted);
    EXPECT_EQ(this->tokens.take(0, {.deadline = after(0s)}), Wake::timed_out);
  }).join();
}

TYPED_TEST(Waiting, AStopTokenEndsAWait) {
  Wake wake = Wake::signalled;
  {
    const std::jthread thread([&](const std::stop_token& stop) { wake = this->tokens.take(0, {.stop = stop}); });
    ASSERT_TRUE(eventually([&] { return this->tokens.monitor.enter()->waits == 1; }));
  }
  EXPECT_EQ(wake, Wake::stopped);
}

// The waiter is aborted while we hold the monitor, so it wakes before the signal and gets the monitor after it.
TYPED_TEST(Waiting, ASignalWinsOverAnAbortWhichStaysPending) {
  auto taker = fork([&] {
    EXPECT_EQ(this->tokens.take(7), Wake::signalled);
    EXPECT_THROW(this_process::check_abort(), Aborted);
  });
  ASSERT_TRUE(eventually([&] { return this->tokens.monitor.enter()->waits == 1; }));
  this->tokens.give([&] { taker.abort(); });
  taker.join();
  EXPECT_THAT(this->tokens.monitor.enter()->takers, ElementsAre(7));
}

// The patient taker waits last in line and without a deadline. If a signal went to a waiter that then reported a
// timeout or an abort, the token could lie there for ever, and the next would never be given.
TYPED_TEST(Waiting, NoSignalIsLostAmongTimeoutsAndAborts) {
  constexpr std::size_t kTokens = 3000;
  auto& semaphore = this->tokens;
  const auto patient = fork([&] {
    for (;;) semaphore.take(-1, {.rank = 1});
  });
  std::atomic<bool> done{false};
  std::vector<Process<>> hasty;
  for (unsigned seed = 0; seed < 3; ++seed) {
    hasty.push_back(fork([&, seed] {
      for (std::mt19937 random(seed); !done;) {
        try {
          semaphore.take(0, {.deadline = after(random() % 60 * 1us)});
        } catch (const Aborted&) {
        }
      }
    }));
  }
  std::mt19937 random(9);
  for (std::size_t given = 1; given <= kTokens && !this->HasFailure(); ++given) {
    if (random() % 2 == 0) hasty[random() % hasty.size()].abort();
    semaphore.give();
    EXPECT_TRUE(eventually([&] { return semaphore.monitor.enter()->takers.size() == given; }));
  }
  done = true;
}

TYPED_TEST(Waiting, ManyGiversAndTakersAgreeUnderStress) {
  constexpr int kEach = 3000;
  std::vector<Process<>> all;
  for (unsigned seed = 0; seed < 6; ++seed) {
    all.push_back(fork([&, seed] {
      std::mt19937 random(seed);
      for (int turn = 0; turn < kEach; ++turn) {
        if (seed % 2 == 0) this->tokens.take(0, {.rank = random() % 4});
        if (seed % 2 == 1) this->tokens.give();
        if (random() % 4 < seed % 2 * 2 + 1) std::this_thread::yield();
      }
    }));
  }
  for (auto& one : all) one.join();
  EXPECT_EQ(this->tokens.monitor.enter()->takers.size(), 3U * kEach);
  EXPECT_EQ(this->tokens.monitor.enter()->tokens, 0);
}

TYPED_TEST(Waiting, ANestedWaitReleasesOnlyTheInnerMonitor) {
  Monitor<int> outer{"outer", 0};
  const auto nested = fork([&] {
    auto in = outer.enter();
    this->tokens.take(0);
    *in = 1;
  });
  ASSERT_TRUE(eventually([&] { return this->tokens.monitor.enter()->waits == 1; }));
  std::atomic<bool> knocking{false};
  auto visitor = fork([&] {
    knocking = true;
    return *outer.enter();
  });
  ASSERT_TRUE(eventually([&] { return knocking.load(); }));
  this->tokens.give();
  EXPECT_EQ(visitor.join(), 1);
}

TYPED_TEST(Waiting, AnExceptionRestoresTheInvariantAndUnlocks) {
  const auto spoil = [](auto& in) {
    in->tokens = -1;
    throw std::length_error("halfway");
  };
  EXPECT_THROW(this->tokens.monitor.with(spoil, [](auto& state) { state.tokens = 3; }), std::length_error);
  EXPECT_EQ(fork([&] { return this->tokens.monitor.enter()->tokens; }).join(), 3);
}

}  // namespace
}  // namespace mesagate::test
