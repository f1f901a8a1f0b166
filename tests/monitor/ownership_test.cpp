// A lock belongs to one thread of one process. Every build reports a holder that has ended or that fork(2) left behind.
#include <latch>

#include "tests/monitor/support.hpp"

namespace mesagate::test {
namespace {

// Each death test runs in a child of fork(2), which is the very case that the first tests are about.
TEST(OwnershipDeathTest, AChildCannotLeaveTheMonitorThatItWasForkedIn) {
  Monitor<int> count{"count"};
  const auto in = count.enter();
  EXPECT_DEATH(std::destroy_at(&in), "leave every monitor before fork");
}

TEST(OwnershipDeathTest, AChildDoesNotWaitForAThreadOfItsParent) {
  Monitor<int> count{"count"};
  std::latch entered(1);
  NakedCondition never;
  const auto holder = fork([&] {
    const auto in = count.enter();
    entered.count_down();
    never.wait();
  });
  entered.wait();
  EXPECT_DEATH(++*count.enter(), "leave every monitor before fork");
}

TEST(OwnershipDeathTest, AChildMayUseMonitorsThatWereFree) {
  Monitor<int> count{"count", 6};
  const ProcessRef self = this_process::ref();
  // This keeps taking the lock of our thread's state, which the library must free in the child.
  const auto meddler = fork([&, priority = this_process::priority()] {
    for (;; this_process::check_abort()) static_cast<void>(self.set_priority(priority));
  });
  for (int round = 0; round < 20; ++round) EXPECT_EXIT(::_exit(++*count.enter()), testing::ExitedWithCode(7), "");
}

void enter_for_good(Monitor<int>& monitor) {
  using Entry = Monitor<int>::Entry;
  alignas(Entry) static std::array<std::byte, sizeof(Entry)> storage;
  new (storage.data()) Entry(monitor.enter());
}

void wait_for_a_holder_that_ends() {
  Monitor<int> count{"count"};
  std::atomic<bool> held{false};
  [[maybe_unused]] const auto holder = fork([&, waiter = ::gettid()] {
    enter_for_good(count);
    held = true;
    eventually([&] { return !held && is_asleep(waiter); });
  });
  eventually([&] { return held.exchange(false); });
  ++*count.enter();
  ::_exit(0);
}

void enter_after_the_holder_has_ended() {
  Monitor<int> count{"count"};
  fork([&] { enter_for_good(count); }).join();
  ++*count.enter();
  ::_exit(0);
}

TEST(OwnershipDeathTest, AWaiterDoesNotGetTheDataOfAHolderThatEnds) {
  EXPECT_DEATH(wait_for_a_holder_that_ends(), "a thread ended while it held a lock");
}

TEST(OwnershipDeathTest, NorDoesAThreadThatComesLater) {
  EXPECT_DEATH(enter_after_the_holder_has_ended(), "ended while it held");
}

}  // namespace
}  // namespace mesagate::test
