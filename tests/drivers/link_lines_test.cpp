// What `bandwidth` tells neighbours, and which limits their paths get.
#include "tests/drivers/link_simulation.hpp"

namespace mesagate::test {
namespace {

void set_bandwidth(LinkNode& node, config::LineBandwidth bandwidth, Clock::time_point now) {
  node.settings.paths.lines = link::lines_of({.bandwidth = bandwidth}, node.settings.paths.lines);
  node.peering->configure(node.settings, now);
}

std::uint64_t path_limit_of(const LinkNode& node) {
  const auto& limit = node.tx.begin()->second.best.path_limit;
  return limit ? limit->bits_per_second.load() : 0;
}

TEST(Lines, WithoutBandwidthAPathHasNoLimit) {
  LinkPair net;
  net.connect();
  const link::TxPath& path = net.west.tx.begin()->second.best;
  EXPECT_EQ(path.line_limit, nullptr);
  EXPECT_EQ(path.path_limit, nullptr);
}

TEST(Lines, InIsToldToTheNeighbourAtOnceAndTakenBack) {
  LinkPair net(1, 10s);
  net.connect();
  set_bandwidth(net.west, {.out = 5'000'000, .in = 20'000'000}, net.now);
  net.run(10ms);
  EXPECT_EQ(net.west.path().rate, 5'000'000U);
  EXPECT_EQ(net.west.path().rate_in, 20'000'000U);
  EXPECT_EQ(path_limit_of(net.east), 20'000'000U);
  EXPECT_EQ(net.east.tx.begin()->second.best.line_limit, nullptr);

  set_bandwidth(net.west, {.out = 5'000'000}, net.now);
  net.run(10ms);
  EXPECT_EQ(net.east.tx.begin()->second.best.path_limit, nullptr);
}

TEST(Lines, WhatWasToldOutlastsAnUpgrade) {
  LinkPair net(1, 10s);
  set_bandwidth(net.west, {.in = 20'000'000}, net.now);
  net.connect();
  net.east.begin_upgrade(net.now);
  net.east.finish_upgrade(net.now);
  EXPECT_EQ(path_limit_of(net.east), 20'000'000U);
}

TEST(Lines, AnUpgradeFromVersionTwoSoonRaisesTheLinksVersionWithoutLoss) {
  LinkPair net(1, 1s, link::Version::v2);
  set_bandwidth(net.west, {.in = 20'000'000}, net.now);
  net.connect();
  EXPECT_EQ(path_limit_of(net.east), 0U);
  net.data_period = 10ms;
  net.east.begin_upgrade(net.now);
  net.east.finish_upgrade(net.now);
  net.run(4s);
  EXPECT_EQ(net.west.neighbour().version, link::Version::v3);
  EXPECT_EQ(path_limit_of(net.east), 20'000'000U);
  EXPECT_EQ(net.finish_data(), 0);
}

TEST(Lines, AutoOnOneSideMakesBothDirectionsAutomaticUnlessTheNeighbourIsOlder) {
  for (const link::Version version : {link::Version::v2, link::Version::v3}) {
    LinkPair net(1, 100ms, version);
    set_bandwidth(net.west, {config::kAutoRate, config::kAutoRate}, net.now);
    net.connect();
    EXPECT_EQ(net.west.path().is_rate_automatic, version == link::Version::v3);
    EXPECT_EQ(net.east.path().is_rate_automatic, version == link::Version::v3);
  }
}

TEST(Lines, ANeighbourThatDialsAnUplinkIsOnItsLine) {
  LinkPair net;
  const config::Uplink mobile{.from = "wwan0", .bandwidth = {{.out = 1'000'000}}};
  net.east.settings.paths.lines = link::lines_of({.uplinks = {mobile}, .bandwidth = {{5'000'000, 9'000'000}}}, {});
  net.east.settings.paths.lines.back().addresses = {net.east.addresses.front().ip};
  net.east.peering->configure(net.east.settings, net.now);
  net.connect();
  EXPECT_EQ(net.east.path().rate, 1'000'000U);
  EXPECT_EQ(net.east.path().rate_in, 9'000'000U) << "the uplink has no `in` of its own";
}

TEST(Lines, ASlowLineGetsNoJumboFramesUnlessMtuAsksForThem) {
  LinkPair net;
  net.eastward().mtu = net.westward().mtu = link::kMaxMtu;
  set_bandwidth(net.west, {.out = 100'000'000, .in = 5'000'000}, net.now);
  net.connect();
  net.run(3s);
  EXPECT_EQ(net.west.path().mtu, link::kMaxMtu);
  EXPECT_EQ(net.east.path().mtu, link::kEthernetMtu);
  net.east.settings.paths.mtu = link::kMaxMtu;
  net.east.peering->configure(net.east.settings, net.now);
  net.run(3s);
  EXPECT_EQ(net.east.path().mtu, link::kMaxMtu);
}

TEST(Lines, ProbesOfTheMtuTakeLittleOfASlowLine) {
  LinkPair net(1, 10s);
  net.eastward().mtu = 1492;
  set_bandwidth(net.west, {.out = 64'000}, net.now);
  net.connect();
  net.data_period = 100ms;
  net.run(20s);
  EXPECT_LT(8 * net.west.settings.paths.lines.front().limit->control_bytes / 20, 64'000U / 12);
  net.run(3min);
  EXPECT_EQ(net.west.path().mtu, 1492);
}

TEST(Lines, NeighboursThatHaveOverfilledTheLineLeaveRoomForItsQueueToDrain) {
  EXPECT_EQ(link::fair_share(4'800'000, {{2'500'000, 2'400'000}, {2'500'000, 2'400'000}}), 1'600'000U);
  EXPECT_EQ(link::fair_share(4'800'000, {{1'600'000, 1'600'000}, {1'600'000, 1'600'000}}), 2'400'000U);
  EXPECT_EQ(link::fair_share(4'800'000, {{5'000'000, 4'800'000}, {0, 4'800'000}}), 4'800'000U);
}

// Each neighbour sends what it wants, but no more than it has been told.
TEST(Lines, NeighboursShareInAndLeaveToOthersWhatTheyDoNotUse) {
  constexpr std::uint64_t kIn = 12'000'000;
  constexpr std::uint64_t kFrameBits = 8UL * 1514;
  LinkSimulation net(1, 1s);
  LinkNode& hub = net.add(1);
  set_bandwidth(hub, {.in = kIn}, net.now);
  const std::array spokes{&net.add(2), &net.add(3), &net.add(4)};
  for (LinkNode* spoke : spokes) net.dial(*spoke, hub.addresses);
  net.run(3s);

  const auto expect_rates = [&](std::array<std::uint64_t, 3> wanted, std::array<std::uint64_t, 3> expected) {
    std::array<std::uint64_t, 3> credit{};
    for (int step = 0; step < 400; ++step, net.run(5ms)) {
      for (std::size_t one = 0; one < spokes.size(); ++one) {
        credit.at(one) += std::min(wanted.at(one), path_limit_of(*spokes.at(one))) / 200;
        for (; credit.at(one) >= kFrameBits; credit.at(one) -= kFrameBits) spokes.at(one)->send_data(true);
      }
    }
    for (std::size_t one = 0; one < spokes.size(); ++one) {
      const auto rate = static_cast<double>(std::min(wanted.at(one), path_limit_of(*spokes.at(one))));
      EXPECT_NEAR(rate, static_cast<double>(expected.at(one)), kIn / 20.0) << "spoke " << one;
    }
  };
  expect_rates({kIn, 0, 0}, {kIn, 0, 0});
  expect_rates({kIn, kIn, kIn}, {4'000'000, 4'000'000, 4'000'000});
  expect_rates({kIn, 2'000'000, kIn}, {5'000'000, 2'000'000, 5'000'000});
  expect_rates({0, 2'000'000, kIn}, {0, 2'000'000, 10'000'000});
}

}  // namespace
}  // namespace mesagate::test
