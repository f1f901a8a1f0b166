// A signal freezes a producer at whatever instruction it has reached. The others must get on without it.
#include <gtest/gtest.h>

#include <csignal>
#include <random>

#include "monitor/monitor.hpp"
#include "monitor/mpsc_queue.hpp"
#include "monitor/resource_ring.hpp"
#include "tests/support/waiting.hpp"

namespace mesagate::test {
namespace {

std::atomic<int> freezes{0};  // a signal handler can reach nothing else
std::atomic<int> thaws{0};

void freeze(int /*signal*/) {
  const int number = ++freezes;
  while (thaws < number) ::sched_yield();
}

struct Parcel : QueueLink {
  std::uint32_t number = 0;
};

class Depot {
 public:
  Depot() : parcels_(kParcels) {}

  /// Uses every operation that a producer has.
  bool post() {
    if (const auto spare = ring_.assign()) ring_.release(*spare);
    const auto number = ring_.assign();
    if (!number) return false;
    parcels_[*number].number = *number;
    queue_.push(parcels_[*number]);
    arrival_.notify();
    return true;
  }

  int collect() {
    int count = 0;
    for (const Parcel* parcel = queue_.pop(); parcel != nullptr; parcel = queue_.pop(), ++count)
      ring_.release(parcel->number);
    return count;
  }

 private:
  static constexpr std::uint32_t kParcels = 1024;
  std::vector<Parcel> parcels_;
  ResourceRing ring_{kParcels};
  MpscQueue<Parcel> queue_;
  NakedCondition arrival_;
};

TEST(FrozenProducer, BlocksNobody) {
  Depot depot;
  const auto previous = std::signal(SIGUSR1, freeze);
  std::atomic<bool> done{false};
  std::thread producer([&] {
    while (!done) depot.post();
  });
  std::mt19937 random(1);
  for (int round = 0; round < 200 && !HasFailure(); ++round) {
    for (auto turns = random() % 50; turns > 0; --turns) depot.collect();
    ::pthread_kill(producer.native_handle(), SIGUSR1);
    while (freezes == thaws) depot.collect();
    depot.collect();
    for (int lap = 0; lap < 1500; ++lap) {
      EXPECT_TRUE(depot.post());
      EXPECT_EQ(depot.collect(), 1);
    }
    ++thaws;
  }
  done = true;
  producer.join();
  static_cast<void>(std::signal(SIGUSR1, previous));
}

}  // namespace
}  // namespace mesagate::test
