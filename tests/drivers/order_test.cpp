// The parts of `latency`, each by itself. latency_test.cpp has them together, on simulated links.
#include <gmock/gmock.h>

#include "drivers/link/order/numbering.hpp"
#include "tests/support/fixtures.hpp"
#include "tests/support/order_sink.hpp"

namespace mesagate::test {
namespace {

using namespace std::chrono_literals;
using link::order::Numbering;
using link::order::Place;
using link::order::Resequencer;
using link::order::Stamp;
using testing::ElementsAre;
using testing::IsEmpty;

constexpr Clock::time_point kNoTimer = Clock::time_point::max();

TEST(LatencyStamp, CarriesWhatIsLeftFromOneClockToAnother) {
  const Clock::time_point ours{5h};
  const Clock::time_point theirs{9s};
  for (const auto& [left, carried] : {std::pair<Duration, Duration>{150'900us, 150ms}, {-3s, 0ms}, {1s, 200ms}}) {
    const Stamp sent{200, {0xabcdef, 0x123456, true}, ours + left};
    std::array<std::uint8_t, Stamp::kBytes> bytes{};
    WireWriter out(bytes);
    sent.write(out, ours);
    WireReader in(bytes);
    const Stamp read = Stamp::read(in, theirs);
    EXPECT_TRUE(out.ok() && in.ok() && in.rest().empty());
    EXPECT_EQ(read.latency_ms, 200);
    EXPECT_EQ(read.place, sent.place);
    EXPECT_EQ(read.deadline, theirs + carried);
  }
}

TEST(LatencyStamp, RefusesTimesThatNoRouteHas) {
  for (const auto& [latency, spent] : {std::pair<std::uint16_t, std::uint16_t>{0, 0}, {10001, 0}, {200, 201}}) {
    WireBuilder out;
    out.put(latency);
    out.put(spent);
    out.bytes.resize(Stamp::kBytes);
    WireReader in(out.bytes);
    Stamp::read(in, {});
    EXPECT_FALSE(in.ok());
  }
}

link::order::FlowKey flow_key(std::uint64_t flow) { return {.flow = SessionId{flow}}; }

TEST(FlowNumbering, BeginsASeriesForANewFlowANewNeighbourAndAfterAPause) {
  Numbering numbering(Place::kMask - 1);
  Clock::time_point now{1h};
  const auto next = [&](std::uint64_t flow, std::uint64_t neighbour = 1) {
    return numbering.next(flow_key(flow), NeighbourId{neighbour}, 200ms, now);
  };
  EXPECT_EQ(next(1), (Place{Place::kMask, 0, true}));
  EXPECT_EQ(next(2), (Place{0, 0, true}));
  EXPECT_EQ(next(1), (Place{Place::kMask, 1, true}));
  now += 2s;
  EXPECT_EQ(next(1), (Place{Place::kMask, 2, false}));
  EXPECT_EQ(next(1, 2), (Place{1, 0, true}));
  now += Numbering::kIdleTime;
  EXPECT_EQ(next(1, 2), (Place{2, 0, true}));
  EXPECT_EQ(numbering.flows(), 1U);
}

TEST(FlowNumbering, KeepsABusyFlowThroughAFloodOfNewOnes) {
  Numbering numbering(0);
  for (std::uint32_t count = 0; count < 2 * Numbering::kMaxFlows; ++count) {
    ASSERT_EQ(numbering.next(flow_key(0), {}, 1s, {}).number, count);
    numbering.next(flow_key(1 + count), {}, 1s, {});
  }
  EXPECT_EQ(numbering.flows(), Numbering::kMaxFlows);
}

class Resequencing : public testing::Test {
 protected:
  void add(std::initializer_list<std::uint32_t> numbers) {
    for (const std::uint32_t number : numbers) sink.add({number});
  }
  std::vector<std::uint32_t> delivered() {
    std::vector<std::uint32_t> numbers;
    for (const OrderSink::Item& item : sink.collect()) numbers.push_back(item.number);
    return numbers;
  }

  KeptLog kept;
  OrderSink sink{kept.log};
};

TEST_F(Resequencing, HoldsOnlyWhatIsBehindAGapAndOnlyUntilThatIsFilled) {
  add({0, 1, 3, 4});
  EXPECT_THAT(delivered(), ElementsAre(0, 1));
  EXPECT_EQ(sink.resequencer.held_datagrams(), 2U);
  sink.add({.number = 0, .flow = 2});
  EXPECT_THAT(delivered(), ElementsAre(0));
  add({4, 1, 2, 3});
  EXPECT_THAT(delivered(), ElementsAre(2, 3, 4));
  EXPECT_EQ(sink.wait(0s), kNoTimer);
  EXPECT_EQ(sink.counters.read().received, 6U);
  EXPECT_EQ(sink.late(), 0U);
}

TEST_F(Resequencing, WaitsForTheFirstDatagramOfAFlow) {
  add({1, 2});
  EXPECT_THAT(delivered(), IsEmpty());
  add({0});
  EXPECT_THAT(delivered(), ElementsAre(0, 1, 2));
}

TEST_F(Resequencing, GivesUpAGapAtTheEarliestDeadlineBehindItAndCountsEachOnce) {
  add({0, 3, 9});
  sink.add({.number = 5, .left = 40ms});
  const Clock::time_point deadline = sink.now + 40ms;
  EXPECT_EQ(sink.wait(39ms), deadline);
  EXPECT_THAT(delivered(), ElementsAre(0));
  sink.wait(1ms);
  EXPECT_THAT(delivered(), ElementsAre(3, 5));
  add({1, 4, 6});
  EXPECT_THAT(delivered(), ElementsAre(6));
  EXPECT_EQ(sink.late(), 3U);
  EXPECT_EQ(sink.wait(60ms), kNoTimer);
  EXPECT_THAT(delivered(), ElementsAre(9));
  EXPECT_EQ(sink.late(), 5U);
  EXPECT_EQ(sink.counters.read().received, 10U);
}

TEST_F(Resequencing, UnderRetransmitCountsOnlyWhatComesTooLate) {
  sink.protect = Protection::retransmit;
  add({0, 3});
  sink.wait(100ms);
  EXPECT_EQ(sink.late(), 0U);
  add({1});
  EXPECT_THAT(delivered(), ElementsAre(0, 3));
  EXPECT_EQ(sink.late(), 1U);
}

TEST_F(Resequencing, JoinsAnOldSeriesWhereItIsAndFollowsItsNumbersAround) {
  sink.add({.number = Place::kMask - 1, .is_young = false});
  add({0, Place::kMask - 2, Place::kMask, 1});
  EXPECT_THAT(delivered(), ElementsAre(Place::kMask - 1, Place::kMask, 0, 1));
  EXPECT_EQ(sink.late(), 1U);
}

TEST_F(Resequencing, ANewSeriesFollowsWhatTheOldOneHolds) {
  add({0, 2});
  sink.add({.number = 0, .series = 3});
  EXPECT_THAT(delivered(), ElementsAre(0, 2, 0));
  EXPECT_EQ(sink.late(), 1U);
}

TEST_F(Resequencing, AWildJumpIsNeitherAwaitedNorCounted) {
  add({0, 2 + Resequencer::kMaxGap});
  EXPECT_THAT(delivered(), ElementsAre(0, 2 + Resequencer::kMaxGap));
  EXPECT_EQ(sink.late(), 0U);
}

TEST_F(Resequencing, ALongRunLeavesAsFastAsTheLaneTakesIt) {
  constexpr std::uint32_t kCount = 10000;
  for (std::uint32_t number = 1; number < kCount; ++number) sink.add({.number = number, .size = 1000});
  add({0, kCount});
  std::vector<std::uint32_t> all;
  for (int round = 0; round < 50; ++round, sink.wait(Resequencer::kRetryTime)) {
    const std::vector<std::uint32_t> some = delivered();
    EXPECT_LT(some.size(), kCount / 8);
    all.insert(all.end(), some.begin(), some.end());
  }
  EXPECT_EQ(all.size(), kCount + 1);
  EXPECT_TRUE(std::is_sorted(all.begin(), all.end()));
  EXPECT_EQ(sink.counters.read().all_dropped(), 0U);
}

TEST_F(Resequencing, AFaultyNeighbourFillsNoTableAndDisturbsNoOther) {
  constexpr NeighbourId kFaulty{2};
  sink.add({.number = 1, .sender = NeighbourId{1}});
  for (std::uint32_t count = 0; count < 2 * Resequencer::kMaxFlows; ++count) {
    sink.add({.number = 5, .flow = count, .sender = kFaulty, .left = 10s, .size = 2000});
    ASSERT_LE(sink.resequencer.held_bytes(), Resequencer::kMaxHeldBytes);
    ASSERT_LE(sink.resequencer.flows(), Resequencer::kMaxFlows);
    for (const OrderSink::Item& item : sink.collect()) ASSERT_EQ(item.sender, kFaulty);
  }
  sink.add({.number = 0, .sender = NeighbourId{1}});
  EXPECT_THAT(delivered(), ElementsAre(0, 1));
}

TEST_F(Resequencing, ForgetsIdleFlowsWithoutATimer) {
  add({0});
  EXPECT_EQ(sink.wait(1s), kNoTimer);
  EXPECT_EQ(sink.resequencer.flows(), 1U);
  sink.wait(Resequencer::kIdleTime);
  EXPECT_EQ(sink.resequencer.flows(), 0U);
}

TEST_F(Resequencing, TheNextBinaryGoesOnWhereAnUpgradeStopped) {
  add({0, 2});
  sink.resequencer.release_all(sink.batcher);
  EXPECT_THAT(delivered(), ElementsAre(0, 2));
  OrderSink next(kept.log);
  next.resequencer.restore(sink.resequencer.snapshot(), next.now);
  for (const std::uint32_t number : {1U, 2U, 4U, 3U}) next.add({number});
  EXPECT_THAT(next.collect(), ElementsAre(OrderSink::Item{3}, OrderSink::Item{4}));
  EXPECT_EQ(sink.late() + next.late(), 1U);
}

}  // namespace
}  // namespace mesagate::test
