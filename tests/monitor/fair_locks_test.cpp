#include "monitor/fair_locks.hpp"

#include <gtest/gtest.h>

#include <mutex>

#include "tests/support/waiting.hpp"

namespace mesagate::test {
namespace {

int queued_at(const CellLock& lock) { return lock.waiting(); }
int queued_at(const TwoChamberLock& lock) { return lock.entrants() - 1; }

template <class Lock>
class FairLock : public testing::Test {
 protected:
  Lock lock;
};
using FairLocks = testing::Types<CellLock, TwoChamberLock>;
TYPED_TEST_SUITE(FairLock, FairLocks, );

TYPED_TEST(FairLock, TryLockFailsOnlyWhileItIsHeld) {
  std::unique_lock held(this->lock, std::try_to_lock);
  EXPECT_TRUE(held.owns_lock());
  EXPECT_FALSE(fork([&] { return this->lock.try_lock(); }).join());
  held.unlock();
  EXPECT_TRUE(held.try_lock());
}

TYPED_TEST(FairLock, ExcludesWhileThreadsComeAndGo) {
  int count = 0;
  for (int wave = 1; wave <= 4; ++wave) {
    std::vector<Process<>> users(static_cast<std::size_t>(wave));
    for (auto& user : users) {
      user = fork([&] {
        for (int turn = 0; turn < 100; ++turn) {
          std::unique_lock held(this->lock, std::defer_lock);
          if (turn % 3 != 0 || !held.try_lock()) held.lock();
          const int before = count;
          if (turn % 16 == 0) std::this_thread::yield();
          count = before + 1;
        }
      });
    }
  }
  EXPECT_EQ(count, 1000);
}

TEST(TwoChamberLock, TheLastUserMayDestroyIt) {
  for (int round = 0; round < 50; ++round) {
    auto owner = std::make_unique<TwoChamberLock>();
    TwoChamberLock& lock = *owner;
    lock.lock();
    const auto last = fork([&] {
      lock.lock();
      lock.unlock();
      owner.reset();
    });
    EXPECT_TRUE(eventually([&] { return lock.entrants() == 2; }));
    lock.unlock();
  }
}

TYPED_TEST(FairLock, AGreedyHolderCannotKeepAWaiterOut) {
  for (int round = 0; round < 50; ++round) {
    bool served = false;
    std::unique_lock held(this->lock);
    const auto waiter = fork([&] {
      const std::lock_guard guard(this->lock);
      served = true;
    });
    EXPECT_TRUE(eventually([&] { return queued_at(this->lock) == 1; }));
    int overtakes = -1;
    while (!served) {  // NOLINT(bugprone-infinite-loop): the waiter sets it
      ++overtakes;
      held.unlock();
      held.lock();
    }
    held.unlock();
    EXPECT_LE(overtakes, (std::same_as<TypeParam, CellLock> ? 1 : 0));
  }
}

}  // namespace
}  // namespace mesagate::test
