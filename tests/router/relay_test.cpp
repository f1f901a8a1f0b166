// The echo filter where it knows the config's relays: streams pass whole, and loops end.
#include <gmock/gmock.h>

#include "config/load.hpp"
#include "router/filters/echo_filter.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

class Relays : public testing::Test {
 protected:
  static constexpr DriverId kNews{1};
  static constexpr DriverId kNewsOut{2};
  static constexpr DriverId kSport{3};
  static constexpr DriverId kWake{5};
  static constexpr int kMany = 5000;

  Relays() {
    const config::Config config = config::load_text(R"(
interfaces:
  news: {listen: "0.0.0.0:1234", device: eth1, group: 239.1.1.1}
  news-out: {listen: "0.0.0.0:4321", device: eth2, group: 239.2.2.1}
  sport: {listen: "0.0.0.0:1234", device: eth1, group: 239.1.1.2}
  sport-out: {listen: "0.0.0.0:4321", device: eth2, group: 239.2.2.2}
  wake: {listen: "0.0.0.0:9"}
networks:
  news: {interface: news-out, client_address: transparent}
  sport: {interface: sport-out}
  sleepers: {hosts: ["192.0.2.255:9"], client_address: transparent}
routes: [{from: news, to: news}, {from: sport, to: sport}, {from: wake, to: sleepers}]
)",
                                                    "f", {});
    filter_.configure(RelayMap(config, {{"news", {kNews}},
                                        {"news-out", {kNewsOut}},
                                        {"sport", {kSport}},
                                        {"sport-out", {DriverId{4}}},
                                        {"wake", {kWake}}}));
  }

  static Flow flow(DriverId driver, std::string_view sender = "198.51.100.1:5000") {
    return {driver, at(sender), at(driver == kNewsOut ? "192.0.2.1:4321" : "192.0.2.1:1234")};
  }
  bool admits(const Flow& from) { return filter_.admits(from, false, padding_.payload, now_ += 100us); }
  void overhear(const Flow& from) { filter_.overhear(from, {&padding_, 1}, now_ += 100us); }
  /// How often the same bytes pass before the first is dropped, which would end a loop.
  int laps(const Flow& from) {
    int count = 0;
    while (count < kMany && admits(from)) ++count;
    return count;
  }

  EchoFilter filter_;
  Datagram padding_{.payload = bytes_of("padding")};
  Clock::time_point now_{1h};
};

TEST_F(Relays, OneSendersEqualDatagramsAllPass) {
  for (int second = 0; second < 10; ++second) EXPECT_EQ(laps(flow(kSport)), kMany);
}

TEST_F(Relays, ATransparentStreamPassesButARingThatAnotherProgramClosesEnds) {
  for (int round = 0; round < 10; ++round) {
    const std::string table = std::to_string(round);
    ASSERT_TRUE(filter_.admits(flow(kNews), false, bytes_of(table), now_ += 100us));
    ASSERT_EQ(laps(flow(kNews)), kMany);
  }
  EXPECT_LT(laps(flow(kNews)) + laps(flow(kNews)), 2 * kMany);
}

TEST_F(Relays, ChannelsOnOnePortMayHaveTheSamePaddingAndTheSameSender) {
  for (int count = 0; count < kMany; ++count) ASSERT_TRUE(admits(flow(kNews)) && admits(flow(kSport))) << count;
}

TEST_F(Relays, CopiesOnTheTargetSegmentDoNotStopAStream) {
  for (int burst = 0; burst < 50; ++burst) {
    for (int count = 0; count < 100; ++count) ASSERT_TRUE(admits(flow(kNews)));
    for (int count = 0; count < 100; ++count) overhear(flow(kNewsOut));
  }
}

TEST_F(Relays, WhatBeganOnTheTargetSegmentIsNotSentBackThere) {
  overhear(flow(kNewsOut));
  EXPECT_FALSE(admits(flow(kNews)));
  EXPECT_FALSE(admits(flow(kNews, "198.51.100.2:1234")));
  now_ += 2s;  // a relay of the ring has stood still
  EXPECT_FALSE(admits(flow(kNews)));
}

TEST_F(Relays, ALoopEndsEvenIfTheCopyHasOvertakenTheOriginal) {
  EXPECT_TRUE(admits(flow(kNews, "198.51.100.2:1234")));
  overhear(flow(kNewsOut));
  EXPECT_EQ(laps(flow(kNews, "198.51.100.2:1234")), EchoFilter::kLongestBurst + 1);

  now_ += 1min;
  EXPECT_TRUE(admits(flow(kNews, "198.51.100.2:1234")));
  EXPECT_FALSE(admits(flow(kNewsOut)));  // as if a route led back
  EXPECT_EQ(laps(flow(kNews, "198.51.100.2:1234")), EchoFilter::kRepeats - 1);
}

TEST_F(Relays, OurOwnTransparentBroadcastsDoNotGoRoundForEver) { EXPECT_EQ(laps(flow(kWake)), EchoFilter::kRepeats); }

}  // namespace
}  // namespace mesagate::test
