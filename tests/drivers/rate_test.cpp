// `bandwidth: auto`, on lines that are simulated. Unless a test changes it, the line has 5 Mbit/s, 10 ms each way and a
// queue of 500 ms, and the sender has a call and 8 Mbit/s of bulk.
#include <gtest/gtest.h>

#include "drivers/link/rate/auto_rate.hpp"
#include "tests/drivers/link_simulation.hpp"
#include "tests/drivers/rate_simulation.hpp"

namespace mesagate::test {
namespace {

using namespace std::chrono_literals;
namespace rate = link::rate;

void expect_clear_call(const RateFigures& figures, double least_bulk) {
  EXPECT_LT(figures.call_delay(0.5), 0.02);
  EXPECT_LT(figures.call_delay(0.99), 0.06);
  EXPECT_LT(figures.call_loss(), 0.01);
  EXPECT_GT(figures.bulk_rate(), least_bulk);
}

class AutoRate : public testing::TestWithParam<unsigned> {
 protected:
  /// For that long, and up to two seconds more, so that what follows meets the search in any state.
  void run_about(double time) { simulation.run(time + 2 * simulation.chance()); }
  RateSender& add_other_traffic() {
    RateSender& other = simulation.add();
    other.is_automatic = false;
    return other;
  }

  RateSimulation simulation{GetParam()};
  Bottleneck& line = simulation.line;
  RateSender& sender = simulation.sender();
};

INSTANTIATE_TEST_SUITE_P(Seeds, AutoRate, testing::Range(0U, 4U));

TEST_P(AutoRate, KeepsACallClearBesideAFlood) {
  simulation.run(3);
  expect_clear_call(simulation.run(20), 4.4e6);
}

TEST(AutoRateOverManySeeds, KeepsACallClearWheneverTheLoadBegins) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE(seed);
    RateSimulation simulation(seed);
    simulation.line.burst_bytes = 1600 + 30000 * simulation.chance();
    simulation.sender().bulk = 0;
    simulation.run(4 * simulation.chance());
    simulation.sender().bulk = 5e6 + 20e6 * simulation.chance();
    simulation.sender().is_tcp = seed % 2 == 1;
    simulation.run(5);
    expect_clear_call(simulation.run(8), 4.2e6);
  }
}

TEST_P(AutoRate, EmptiesAQueueThatWasFullBeforeItBegan) {
  sender.is_automatic = false;
  simulation.run(3);
  EXPECT_GT(simulation.run(1).call_delay(0.5), 0.5);
  sender.is_automatic = true;
  simulation.run(10);
  expect_clear_call(simulation.run(10), 4.4e6);
}

TEST_P(AutoRate, FollowsTheLineDownAndUp) {
  sender.bulk = 30e6;
  run_about(5);
  line.rate = 2e6;
  simulation.run(5);
  expect_clear_call(simulation.run(10), 1.7e6);
  line.rate = 20e6;
  simulation.run(10);
  expect_clear_call(simulation.run(5), 17e6);
}

TEST_P(AutoRate, SeesTheQueueThoughTheCallOvertakesIt) {
  line.prefers_calls = true;
  simulation.run(3);
  expect_clear_call(simulation.run(10), 4.4e6);
  EXPECT_NEAR(static_cast<double>(sender.search.limit()), 5e6, 1e6);
}

TEST_P(AutoRate, BearsDriftingClocksAndNewKeys) {
  sender.clock_drift = GetParam() % 2 == 0 ? 2e-4 : -2e-4;
  simulation.run(3);
  for (std::uint32_t key = 2; key < 8; ++key) {
    sender.key = link::KeyId{key};
    expect_clear_call(simulation.run(15), 4.4e6);
  }
}

TEST_P(AutoRate, WorksWhenTheReportsWaitInAFullQueue) {
  line.report_delay = 0.5;
  simulation.run(10);
  expect_clear_call(simulation.run(15), 4.3e6);
}

TEST_P(AutoRate, FindsAPolicerOrAShallowQueue) {
  line.queue = GetParam() % 2 == 0 ? 0 : 0.005;
  simulation.run(5);
  expect_clear_call(simulation.run(15), 4.3e6);
}

TEST_P(AutoRate, FillsALineThatLosesAtRandom) {
  line.loss = 0.1;
  simulation.run(5);
  const RateFigures figures = simulation.run(15);
  EXPECT_LT(figures.call_delay(0.95), 0.06);
  EXPECT_GT(figures.bulk_rate(), 3.8e6);
}

TEST_P(AutoRate, KeepsTheRateWhenTheRouteOfAFullLineGetsLonger) {
  run_about(5);
  line.delay = 0.06;
  EXPECT_GT(simulation.run(10).bulk_rate(), 4.2e6);
  EXPECT_LT(simulation.run(10).call_delay(0.99), 0.11);
}

TEST_P(AutoRate, SetsNoLimitForLossJitterAStallOrALongerRoute) {
  line.rate = 50e6;
  sender.bulk = 3e6;
  const auto expect_no_limit = [&](std::string_view what) { EXPECT_EQ(simulation.run(8).time_limited, 0) << what; };
  for (const double loss : {0.02, 0.1, 0.0}) {
    line.loss = loss;
    expect_no_limit("loss");
  }
  sender.receiver_stalled_until = simulation.now + 0.3;
  expect_no_limit("the receiver stalls");
  sender.sender_stalled_until = simulation.now + 0.3;
  expect_no_limit("the sender stalls");
  line.delay = 0.06;
  expect_no_limit("a longer route");
  line.jitter = 0.01;
  expect_no_limit("jitter");
  line.reorders = true;
  expect_no_limit("reordering");
}

TEST_P(AutoRate, SetsNoLimitForABurstThatTheLineCanCarry) {
  line.rate = 50e6;
  sender.bulk = 0;
  run_about(5);
  sender.bulk = 40e6;
  EXPECT_EQ(simulation.run(2).time_limited, 0);
}

TEST_P(AutoRate, SetsNoLimitOnACallForAQueueThatOthersHaveCaused) {
  sender.bulk = 0;
  RateSender& other = add_other_traffic();
  for (int turn = 0; turn < 4; ++turn) {
    other.bulk = 0;
    run_about(5);
    other.bulk = 6e6;
    EXPECT_EQ(simulation.run(3).time_limited, 0);
  }
}

TEST_P(AutoRate, RemembersTheLimitForAMinute) {
  run_about(5);
  sender.bulk = 0;
  simulation.run(30);
  sender.bulk = 50e6;
  EXPECT_LT(simulation.run(5).call_delay(1), 0.06);
  sender.bulk = 0;
  simulation.run(70);
  EXPECT_EQ(sender.search.limit(), 0U);
}

TEST_P(AutoRate, SharesALineWithAnotherPath) {
  run_about(5);
  const RateSender& other = simulation.add();
  simulation.run(10);
  const RateFigures figures = simulation.run(20);
  EXPECT_LT(figures.call_delay(0.95), 0.06);
  EXPECT_GT(std::min(figures.bulk_rate(), other.figures.bulk_rate()), 1.5e6);
  EXPECT_GT(figures.bulk_rate() + other.figures.bulk_rate(), 4.2e6);
}

TEST_P(AutoRate, LeavesRoomForASteadyStreamBesideTheLink) {
  run_about(5);
  add_other_traffic().bulk = 2e6;
  simulation.run(10);
  expect_clear_call(simulation.run(15), 2.3e6);
}

TEST_P(AutoRate, KeepsAShareBesideTrafficThatFillsTheQueue) {
  run_about(5);
  RateSender& other = add_other_traffic();
  other.is_tcp = GetParam() % 2 == 0;
  simulation.run(30);
  EXPECT_GT(simulation.run(20).bulk_rate(), 1e6);
  other.is_tcp = false;
  other.bulk = 0;
  simulation.run(20);
  expect_clear_call(simulation.run(10), 4.2e6);
}

TEST_P(AutoRate, LightTrafficGetsFewReports) {
  EXPECT_LE(simulation.run(5).reports, 5 * 40);
  sender.bulk = 0;
  simulation.run(1);
  EXPECT_LE(simulation.run(5).reports, 5 * 5 + 1);
}

TEST(AutoRateReports, CannotBringTheLimitBelowTheFloor) {
  rate::AutoRate path;
  Clock::time_point now{1h};
  path.advance(true, now);
  std::uint64_t lowest = UINT64_MAX;
  for (std::uint32_t count = 0; count < 1000; ++count) {
    path.departures()->enter()->note({link::KeyId{1}, count, 1, 1200}, now += 25ms);
    ASSERT_TRUE(
        path.handle_report(link::KeyId{1}, rate::Report{count, count * 1'000'000, count, count}.encode(), 0, now));
    if (path.limit() != 0) lowest = std::min(lowest, path.limit());
  }
  EXPECT_EQ(lowest, 256'000U);
  EXPECT_FALSE(path.handle_report(link::KeyId{1}, Blob(19), 0, now));
  path.advance(false, now);
  EXPECT_EQ(path.limit(), 0U);
}

void set_auto_out(LinkPair& pair) {
  pair.west.settings.paths.lines.front().bandwidth.out = config::kAutoRate;
  pair.west.peering->configure(pair.west.settings, pair.now);
}

bool is_asked_for_reports(const LinkNode& node) { return node.tx.begin()->second.best.keys->reports_wanted; }

TEST(AutoRateOnALink, AsksForReportsUnderEveryKeyAndAddsNoFrameToAnIdlePath) {
  LinkPair pair;
  pair.connect();
  const auto frames_in_a_minute = [&] {
    const std::size_t before = pair.eastward().frames + pair.westward().frames;
    pair.run(1min);
    return pair.eastward().frames + pair.westward().frames - before;
  };
  const std::size_t without = frames_in_a_minute();
  EXPECT_FALSE(is_asked_for_reports(pair.east));
  set_auto_out(pair);
  pair.run(1min);
  EXPECT_LE(frames_in_a_minute(), without + 2);
  EXPECT_GT(pair.east.keys_used.size(), 1U);
  EXPECT_TRUE(is_asked_for_reports(pair.east));
  EXPECT_FALSE(is_asked_for_reports(pair.west));
}

TEST(AutoRateOnALink, IsOffTowardsANeighbourThatCannotReport) {
  LinkPair pair(1, 100ms, link::Version::v2);
  set_auto_out(pair);
  pair.connect();
  EXPECT_FALSE(pair.west.path().is_rate_automatic);
  EXPECT_EQ(pair.west.tx.begin()->second.best.departures, nullptr);
}

TEST(AutoRateOnALink, KeepsItsLimitThroughUpgrades) {
  LinkPair pair;
  set_auto_out(pair);
  pair.connect();
  for (int upgrade = 0; upgrade < 2; ++upgrade) {
    link::LinkSnapshot& snapshot = pair.west.snapshot.emplace(pair.west.peering->suspend(pair.now));
    if (upgrade == 0) snapshot.neighbours.at(0).paths.at(0).found_rate = 4'000'000;
    pair.west.finish_upgrade(pair.now);
    pair.run(1s);
    EXPECT_EQ(pair.west.path().rate, 4'000'000U);
  }
  pair.run(1min);
  EXPECT_EQ(pair.west.path().rate, 0U);
}

}  // namespace
}  // namespace mesagate::test
