#include <gtest/gtest.h>

#include <numeric>
#include <random>

#include "monitor/monitor.hpp"
#include "monitor/mpsc_queue.hpp"
#include "monitor/resource_ring.hpp"
#include "tests/support/waiting.hpp"

namespace mesagate::test {
namespace {

struct Letter : QueueLink {
  std::size_t writer = 0;
  unsigned number = 0;
};

TEST(MpscQueue, IsFirstInFirstOutAndSaysWhenToWake) {
  MpscQueue<Letter> queue;
  std::array<Letter, 3> letters;
  EXPECT_TRUE(queue.push(letters[0]));
  EXPECT_FALSE(queue.push(letters[1]));
  EXPECT_EQ(queue.pop(), letters.data());
  EXPECT_TRUE(queue.push(letters[2]));
  EXPECT_EQ(queue.pop(), &letters[1]);
  EXPECT_EQ(queue.pop(), &letters[2]);
  EXPECT_EQ(queue.pop(), nullptr);
}

TEST(MpscQueue, KeepsEachProducersOrderUnderStress) {
  constexpr std::size_t kWriters = 4;
  constexpr int kEach = 20000;
  MpscQueue<Letter> queue;
  NakedCondition arrival;
  std::vector<std::vector<Letter>> letters(kWriters, std::vector<Letter>(kEach));
  std::vector<Process<>> writers;
  for (std::size_t writer = 0; writer < kWriters; ++writer) {
    writers.push_back(fork([&, writer] {
      std::mt19937 random(writer);
      for (unsigned number = 0; Letter & letter : letters[writer]) {
        letter.writer = writer;
        letter.number = number++;
        if (queue.push(letter)) arrival.notify();
        if (random() % 64 == 0) std::this_thread::yield();
      }
    }));
  }
  std::array<unsigned, kWriters> next{};
  while (std::accumulate(next.begin(), next.end(), 0U) < kWriters * kEach) {
    ASSERT_EQ(arrival.wait({.deadline = after(kPatience)}), Wake::signalled);
    while (const Letter* letter = queue.pop()) ASSERT_EQ(letter->number, next.at(letter->writer)++);
  }
}

TEST(ResourceRing, HandsOutEachResourceOnceInOrderOfRelease) {
  ResourceRing ring(3);
  for (std::uint32_t resource = 0; resource < 3; ++resource) EXPECT_EQ(ring.assign(), resource);
  EXPECT_EQ(ring.assign(), std::nullopt);
  ring.release(2);
  ring.release(0);
  EXPECT_EQ(ring.assign(), 2U);
  EXPECT_EQ(ring.assign(), 0U);
  EXPECT_EQ(ResourceRing(0).assign(), std::nullopt);
  EXPECT_EQ(ResourceRing(4, ResourceRing::Initially::assigned).assign(), std::nullopt);
}

class ResourceRingStress : public testing::TestWithParam<std::uint32_t> {};

// The counts are plain integers: two holders of one resource would lose an increment, and TSan would see the race.
TEST_P(ResourceRingStress, NeverSharesOrLosesAResource) {
  constexpr unsigned kThreads = 4;
  constexpr int kUses = 20000;
  ResourceRing ring(GetParam());
  std::vector<unsigned> uses(GetParam());
  std::vector<Process<>> users;
  for (unsigned seed = 0; seed < kThreads; ++seed) {
    users.push_back(fork([&, seed] {
      std::mt19937 random(seed);
      for (int done = 0; done < kUses;) {
        const auto resource = ring.assign();
        const unsigned before = resource ? uses[*resource] : 0;
        if (!resource || random() % 32 == 0) std::this_thread::yield();
        if (!resource) continue;
        uses[*resource] = before + 1;
        ring.release(*resource);
        ++done;
      }
    }));
  }
  for (auto& user : users) user.join();
  EXPECT_EQ(std::accumulate(uses.begin(), uses.end(), 0U), kThreads * kUses);
  std::set<std::uint32_t> free;
  while (const auto resource = ring.assign()) EXPECT_TRUE(free.insert(*resource).second);
  EXPECT_EQ(free.size(), GetParam());
}

INSTANTIATE_TEST_SUITE_P(Sizes, ResourceRingStress, testing::Values(1, 2, 3, 64));

}  // namespace
}  // namespace mesagate::test
