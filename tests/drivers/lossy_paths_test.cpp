// What a link makes of heavy loss and of a full line, on a virtual clock and with the default `hello`.
#include <gmock/gmock.h>

#include "drivers/link/path/move_reason.hpp"
#include "tests/drivers/link_simulation.hpp"

namespace mesagate::test {
namespace {

/// A call between a site with a cable and a standby, and a hub.
class CableAndStandby : public testing::TestWithParam<unsigned> {
 protected:
  CableAndStandby() {
    net.west.addresses.push_back(mobile);
    net.west.settings.uplinks = {{"cable", cable.ip}, {"mobile", mobile.ip, true}};
    net.west.peering->configure(net.west.settings, net.now);
    net.set_both({.delay = 10ms});
    net.set_wires(mobile, hub, {.delay = 25ms});
    for (unsigned seed = 4 * GetParam();
         const Wire* wire : {&net.eastward(), &net.westward(), &net.wire(mobile, hub), &net.wire(hub, mobile)})
      net.own_randomness[wire].seed(seed++);
    net.data_period = 20ms;
    net.connect(10s + GetParam() * 137ms);
    net.west.path_changes = net.east.path_changes = 0;
  }

  void set_loss(double up, double down) {
    net.eastward().loss = up;
    net.westward().loss = down;
  }
  [[nodiscard]] int on_standby() const { return (net.west.path().standby ? 1 : 0) + (net.east.path().standby ? 1 : 0); }
  [[nodiscard]] int moves() const { return net.west.path_changes + net.east.path_changes; }
  Duration until_on_standby(int sides, Duration limit) {
    const auto start = net.now;
    while (on_standby() != sides && net.now < start + limit) net.run(50ms);
    return net.now - start;
  }
  [[nodiscard]] std::string last_move(const link::PathInfo& from) const {
    return link::describe_move(from, net.west.neighbour());
  }

  LinkPair net{GetParam(), 1s};
  Address cable = net.west.addresses.front();
  Address mobile = at("198.51.100.1:7700");
  Address hub = net.east.addresses.front();
};
INSTANTIATE_TEST_SUITE_P(Seeds, CableAndStandby, testing::Range(1U, 4U));

TEST_P(CableAndStandby, HeavyLossMovesTheCallOnceAndItReturnsOnce) {
  const link::PathInfo first = net.west.path();
  set_loss(0.3, 0.3);
  EXPECT_LE(until_on_standby(2, 20s), 5s);
  EXPECT_THAT(last_move(first), testing::HasSubstr("cable to 192.0.2.2:7700 through mobile: the old path is lossy"));
  const link::PathInfo second = net.west.path();
  net.run(2min);
  set_loss(0, 0);
  EXPECT_LE(until_on_standby(0, 1min), 25s);
  EXPECT_THAT(last_move(second), testing::EndsWith("the standby is no longer needed"));
  net.run(30s);
  EXPECT_EQ(moves(), 4);
}

TEST_P(CableAndStandby, TheLogEndsWhatItBeginsAndDoesNotWarnOfTheReturn) {
  std::vector<std::string> lines;
  Log log([&](std::string_view line) { lines.emplace_back(line); });
  link::NeighbourInfo neighbour = net.west.neighbour();
  const auto change = [&](auto&& how) {
    const link::PathInfo former = neighbour.paths.front();
    how(neighbour.paths);
    link::log_path_change(former, neighbour, "wan", log);
  };
  change([](auto& paths) { paths[0].lossy = true; });
  change([](auto& paths) { std::swap(paths[0], paths[1]); });
  change([](auto& paths) { paths[1].lossy = false; });
  change([](auto& paths) { std::swap(paths[0], paths[1]); });
  while (!log.flush()) continue;
  const auto line = [](const char* level, const char* text) {
    return testing::AllOf(testing::HasSubstr(level), testing::HasSubstr(text));
  };
  EXPECT_THAT(lines, testing::ElementsAre(line("warn", "on wan is lossy"), line("warn", "the old path is lossy"),
                                          line("info", "no longer lossy"), line("info", "no longer needed")));
}

TEST_P(CableAndStandby, OnlyTheDirectionThatLosesMoves) {
  const bool up = GetParam() % 2 == 0;
  set_loss(up ? 0.3 : 0, up ? 0 : 0.3);
  EXPECT_LE(until_on_standby(1, 20s), 5s);
  net.run(2min);
  EXPECT_EQ(net.west.path().standby, up);
  EXPECT_EQ(moves(), 1);
}

TEST_P(CableAndStandby, ACableThatFailsOnlyUnderLoadIsTriedLessAndLessOften) {
  Duration last_rest{};
  for (int relapse = 0; relapse < 4; ++relapse) {
    set_loss(0.3, 0);
    EXPECT_LE(until_on_standby(1, 20s), 5s);
    set_loss(0, 0);
    const Duration rest = until_on_standby(0, 5min);
    EXPECT_GT(rest, std::exchange(last_rest, rest) * 3 / 2);
  }
}

TEST_P(CableAndStandby, AnUpgradeLeavesTheCallOnTheStandby) {
  set_loss(0.3, 0.3);
  until_on_standby(2, 20s);
  net.west.begin_upgrade(net.now);
  net.west.finish_upgrade(net.now);
  EXPECT_EQ(until_on_standby(1, 10s), 10s);
}

TEST_P(CableAndStandby, LightLossAndShortOutagesMoveNothing) {
  for (int outage = 0; outage < 5; ++outage) {
    set_loss(1, 1);
    net.run(900ms);
    set_loss(0, 0);
    net.run(10s);
  }
  set_loss(0.04, 0.04);
  net.run(3min);
  EXPECT_EQ(moves(), 0);
}

TEST_P(CableAndStandby, AStandbyThatIsAsBadGetsNoTraffic) {
  set_loss(0.3, 0.3);
  net.wire(mobile, hub).loss = net.wire(hub, mobile).loss = 0.3;
  net.run(2min);
  EXPECT_EQ(moves(), 0);
  net.wire(mobile, hub).loss = net.wire(hub, mobile).loss = 0;
  EXPECT_LT(until_on_standby(2, 3min), 2min);
}

TEST_P(CableAndStandby, OverfillingTheCableMovesNothingAndKeepsItsMtu) {
  net.full_frames = true;
  net.data_period = 1ms;
  net.eastward().bits_per_second = 5'000'000;
  net.eastward().queue = std::array{500ms, 50ms, 8ms}.at(GetParam() % 3);
  const auto has_changed = [&] { return moves() != 0 || net.west.tx.begin()->second.best.frame_bytes != 1472; };
  EXPECT_EQ(net.run_until(has_changed, 15s), 15s);
  EXPECT_GT(net.west.path().loss_out, 0.5);
}

// A call with a better DSCP overtakes about 1,000 queued frames, which are missing whenever the meter looks.
TEST(LossMeters, ForgetFramesThatWereOnlyOvertaken) {
  link::LossMeter meter;
  std::mt19937 random(1);
  std::uint64_t overtaken = 0;
  for (Clock::time_point now{}; now < Clock::time_point(1min); now += 250ms) {
    const std::uint64_t before = std::exchange(overtaken, 1000 + random() % 40);
    meter.add(before == 0 ? 500 + overtaken : 500, before == 0 ? 500 : 500 + before - overtaken, now);
    if (now < Clock::time_point(15s)) continue;
    ASSERT_LT(meter.loss(), 0.015);
  }
}

class OneLossyPath : public testing::TestWithParam<unsigned> {};
INSTANTIATE_TEST_SUITE_P(Seeds, OneLossyPath, testing::Range(1U, 4U));

TEST_P(OneLossyPath, CostsMoreThanAStandbyInterfaceUntilItIsClean) {
  LinkPair net(GetParam(), 1s);
  net.data_period = 20ms;
  net.connect(10s);
  const auto is_dearer = [&] { return net.west.neighbour().cost > 3 * link::kBaseCost + link::kStandbyPenalty; };
  net.set_both({.loss = 0.3});
  EXPECT_LE(net.run_until(is_dearer, 20s), 5s);
  net.data_period = {};
  for (int step = 0; step < 200; ++step) {
    net.run(500ms);
    ASSERT_TRUE(is_dearer()) << step;
  }
  net.set_both({});
  net.run(25s);
  EXPECT_EQ(net.west.neighbour().cost, link::kBaseCost);
}

TEST_P(OneLossyPath, KeepsItsMtuAndStillFindsARealFall) {
  LinkPair net(GetParam(), 1s);
  net.data_period = 100ms;
  net.connect(10s);
  net.set_both({.loss = 0.3, .delay = 10ms});
  for (int step = 0; step < 600; ++step) {
    net.run(200ms);
    ASSERT_EQ(net.west.path().mtu, 1500) << step;
  }
  net.eastward().mtu = 1400;
  EXPECT_LT(net.run_until([&] { return net.west.path().mtu <= 1400; }, 20s), 15s);
}

}  // namespace
}  // namespace mesagate::test
