// How the disciplines differ.
#include <gmock/gmock.h>

#include "tests/monitor/support.hpp"

namespace mesagate::test {
namespace {

static_assert(std::same_as<detail::Gate<SignalAndWait>, detail::EntryPolicy<SignalAndWait>>, "a released name");

struct Story {
  std::string text;
  Condition turn;
};

template <class Monitor>
Process<> fork_listener(Monitor& story) {
  auto listener = fork([&] {
    auto in = story.enter();
    in.wait(in->turn);
    in->text += "waiter ";
  });
  EXPECT_TRUE(eventually([&] {
    auto in = story.enter();
    return in.has_waiters(in->turn);
  }));
  return listener;
}

template <class Discipline>
std::string order_after_signal() {
  Monitor<Story, Discipline> story{"story"};
  auto listener = fork_listener(story);
  {
    auto in = story.enter();
    in.signal(in->turn);
    EXPECT_FALSE(in.has_waiters(in->turn));
    in->text += "signaller ";
  }
  listener.join();
  return story.enter()->text;
}

TEST(Discipline, DecidesWhoRunsAfterASignal) {
  EXPECT_EQ(order_after_signal<SignalAndContinue>(), "signaller waiter ");
  EXPECT_EQ(order_after_signal<SignalAndUrgentWait>(), "waiter signaller ");
  EXPECT_EQ(order_after_signal<SignalAndWait>(), "waiter signaller ");
}

TEST(Discipline, AnUrgentSignallerComesBackBeforeAnyNewcomer) {
  Monitor<Story, SignalAndUrgentWait> story{"story"};
  const auto newcomer = fork([&] {
    for (;; this_process::check_abort()) story.enter()->text = "newcomer ";
  });
  for (int round = 0; round < 200; ++round) {
    const auto listener = fork_listener(story);
    auto in = story.enter();
    in->text = "signal ";
    in.signal(in->turn);
    ASSERT_EQ(in->text, "signal waiter ");
  }
}

template <class Discipline>
class HandOver : public testing::Test {};
TYPED_TEST_SUITE(HandOver, HandOverDisciplines, );

TYPED_TEST(HandOver, NoThirdThreadGetsBetweenSignallerAndWaiter) {
  Tokens<TypeParam> tokens;
  const auto spy = fork([&] {
    for (;; this_process::check_abort()) ASSERT_EQ(tokens.monitor.enter()->tokens, 0);
  });
  for (int round = 0; round < 200; ++round) {
    auto taker = tokens.fork_taker(round);
    tokens.give();
    EXPECT_EQ(taker.join(), Wake::signalled);
  }
}

TEST(Discipline, ABroadcastWakesEveryWaiter) {
  Monitor<int> arrived{"arrived", 0};
  Condition go;
  std::vector<Process<Wake>> waiters(4);
  for (auto& waiter : waiters) {
    waiter = fork([&] {
      auto in = arrived.enter();
      ++*in;
      return in.wait(go);
    });
  }
  ASSERT_TRUE(eventually([&] { return *arrived.enter() == 4; }));
  arrived.enter().broadcast(go);
  for (auto& waiter : waiters) EXPECT_EQ(waiter.join(), Wake::signalled);
}

TEST(Discipline, APredicatesExceptionGoesToItsOwnThread) {
  Monitor<int, AutomaticSignal> stage{"stage", 0};
  auto waiter = fork([&] {
    auto in = stage.enter();
    *in = 1;
    in.await([&] { return *in == 2 ? throw std::length_error("two") : false; });
  });
  ASSERT_TRUE(eventually([&] { return *stage.enter() == 1; }));
  *stage.enter() = 2;
  EXPECT_THROW(waiter.join(), std::length_error);
}

TEST(DisciplineDeathTest, CodeAfterSignalAndReturnIsDiagnosed) {
  Monitor<Story, SignalAndReturn> story{"story"};
  auto in = story.enter();
  Condition& turn = in->turn;
  std::move(in).signal(turn);
  // NOLINTNEXTLINE(bugprone-use-after-move, clang-analyzer-cplusplus.Move)
  EXPECT_DEATH(in->text = "too late", "used after signal-and-return");
  EXPECT_EQ(story.enter()->text, "");
}

template <class Discipline>
using EntryOf = typename Monitor<Story, Discipline>::Entry;
template <class Type>
concept Signals = requires(Type& one, Condition& condition) {
  one.signal(condition);
};
template <class Type>
concept Broadcasts = requires(Type& one, Condition& condition) {
  one.broadcast(condition);
};
template <class Type>
concept Waits = requires(Type& one, Condition& condition) {
  one.wait(condition);
};

static_assert(Signals<EntryOf<SignalAndWait>> && Waits<EntryOf<SignalAndWait>> && !Broadcasts<EntryOf<SignalAndWait>>);
static_assert(!Signals<Monitor<Story>> && !Waits<Monitor<Story>>, "only from inside");
static_assert(!Signals<EntryOf<SignalAndReturn>>, "only by giving the entry up");
static_assert(!Signals<EntryOf<AutomaticSignal>> && !Waits<EntryOf<AutomaticSignal>>);

#if !MESAGATE_MONITOR_CHECKS
static_assert(sizeof(Monitor<std::int32_t>) == 4 + 4 && sizeof(Condition) == 8 && sizeof(NakedCondition) == 4);
static_assert(sizeof(Monitor<std::int64_t, SignalAndWait>) == 16 + 8);
static_assert(sizeof(Monitor<std::int64_t, SignalAndReturn>) == 16 + 8);
static_assert(sizeof(Monitor<std::int64_t, SignalAndUrgentWait>) == 24 + 8);
static_assert(sizeof(Monitor<std::int64_t, AutomaticSignal, Ceiling<1>>) == 24 + 8);
#endif

}  // namespace
}  // namespace mesagate::test
