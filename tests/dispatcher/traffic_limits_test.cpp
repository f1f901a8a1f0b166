// A route's `bandwidth`, `amplification` and `source_bits`.
#include "tests/dispatcher/support.hpp"

namespace mesagate::test {
namespace {

class TrafficLimitsTest : public ForwarderTest {
 protected:
  static constexpr std::string_view kOne = "198.51.100.1:1";
  static constexpr std::string_view kOther = "198.51.100.2:1";
  /// With its IPv4 and UDP headers it takes 8,000 bits.
  const std::string kilobyte_ = std::string(972, 'x');

  void limit(const std::string& keys) { configure("routes: {from: in, to: 192.0.2.9:53, " + keys + "}"); }

  /// Calls `send` once a millisecond for ten seconds, and returns how many datagrams have passed.
  double passed_in_ten_seconds(const auto& send) {
    std::size_t passed = 0;
    for (int count = 0; count < 10'000; ++count, now_ += 1ms) passed += send().size();
    return static_cast<double>(passed);
  }
  std::size_t bytes_of_replies(const Egress& egress, std::size_t count, std::size_t size) {
    std::size_t bytes = 0;
    while (count-- != 0) bytes += reply(egress, std::string(size, 'r')).size() * size;
    return bytes;
  }
};

TEST_F(TrafficLimitsTest, ASourceHasItsBandwidthInEachDirectionAndHarmsNoOther) {
  limit("bandwidth: {per_source: 800kbit/s}");
  const Egress egress = egress_of(kOne);
  double replies = 0;
  const double requests = passed_in_ten_seconds([&] {
    replies += static_cast<double>(reply(egress, kilobyte_).size());
    EXPECT_EQ(request(kOther, "small").size(), 1U);
    return request("198.51.100.1:2", kilobyte_);
  });
  EXPECT_NEAR(requests, 1020, 2);
  EXPECT_NEAR(replies, 1020, 2);
  EXPECT_EQ(static_cast<double>(dropped(DropReason::bandwidth)), 20'000 - requests - replies);
}

TEST_F(TrafficLimitsTest, TheTotalHoldsForAnyNumberOfSourcesAndTheRefusedGetNoSession) {
  limit("bandwidth: {total: 800kbit/s}");
  int source = 0;
  const double passed = passed_in_ten_seconds([&] {
    ++source;
    return request(fmt::format("10.0.{}.{}:1", source / 256, source % 256), kilobyte_);
  });
  EXPECT_NEAR(passed, 1020, 2);
  EXPECT_EQ(budget_.sessions.used(), passed);
}

TEST_F(TrafficLimitsTest, WhatASourceSendsOverItsOwnLimitTakesNothingOfTheTotal) {
  limit("bandwidth: {per_source: 400kbit/s, total: 900kbit/s}");
  const double passed = passed_in_ten_seconds([&] {
    request(kOne, kilobyte_);
    return now_.time_since_epoch() % 20ms == 0ms ? request(kOther, kilobyte_) : std::vector<MemoryDriver::Sent>();
  });
  EXPECT_EQ(passed, 500);
}

TEST_F(TrafficLimitsTest, AReloadKeepsADebtUnlessItChangesTheRate) {
  limit("bandwidth: {per_source: 1kbit/s}");
  EXPECT_EQ(request(kOne, kilobyte_).size(), 1U);
  limit("idle: 5s, bandwidth: {per_source: 1kbit/s}");
  EXPECT_EQ(request(kOne).size(), 0U);
  limit("bandwidth: {per_source: 1Mbit/s}");
  EXPECT_EQ(request(kOne).size(), 1U);
}

TEST_F(TrafficLimitsTest, StreamsGetWhatDatagramsLeaveButNeverNothing) {
  const Limits limits{{.bandwidth = config::Bandwidth{.total = 8'000'000}}};
  const Flow flow{.client = at(kOne)};
  for (const auto& [offered, expected] : {std::pair(0, 1.0), std::pair(1, 0.5 + 1.0 / 64), std::pair(4, 1.0 / 32)}) {
    BandwidthLimiter limiter;
    Clock::time_point turn = now_;
    int streamed = 0;
    int refused = 0;
    for (int step = 0; step < 100'000; ++step, now_ += 2ms) {
      for (int count = 0; count < offered; ++count)
        refused += limiter.admits(flow, limits, Direction::replies, kilobyte_.size(), now_) ? 0 : 1;
      for (; turn <= now_; streamed += 20) turn = limiter.charge_stream(flow, limits, Direction::replies, 20'000, now_);
    }
    EXPECT_NEAR(streamed / 200'000.0, expected, 0.005) << offered;
    EXPECT_EQ(refused != 0, offered > 2);
  }
}

TEST_F(TrafficLimitsTest, ASourceGetsItsFactorAndTheAllowanceFromAllItsPorts) {
  limit("amplification: 3, replies: 1");
  std::size_t got = 0;
  for (int port = 1; port <= 1000; ++port)
    got += bytes_of_replies(request(fmt::format("198.51.100.1:{}", port), std::string(59, 'q')).at(0).egress, 1, 1720);
  EXPECT_LE(got, 177'000 + AmplificationLimiter::kAllowance);
  EXPECT_GT(got, 177'000);
  EXPECT_EQ(dropped(DropReason::amplification), 1000 - got / 1720);
  EXPECT_EQ(budget_.sessions.used(), 0U);  // a reply that was dropped has come all the same
}

TEST_F(TrafficLimitsTest, AnOccasionalLargeReplyArrives) {
  limit("amplification: 3");
  EXPECT_EQ(bytes_of_replies(egress_of(kOne), 2, 60'000), 60'000U);
  for (int count = 0; count < 100; ++count, now_ += 6s) EXPECT_EQ(bytes_of_replies(egress_of(kOther), 1, 1400), 1400U);
}

TEST_F(TrafficLimitsTest, AForgerCannotTakeTheRepliesThatAFlowHasPaidFor) {
  limit("amplification: 2");
  const Egress own = request(kOne, kilobyte_).at(0).egress;
  bytes_of_replies(egress_of("198.51.100.1:2"), 200, 100);
  EXPECT_EQ(bytes_of_replies(own, 3, kilobyte_.size()), 2 * kilobyte_.size());
}

TEST_F(TrafficLimitsTest, CreditThatIsSpentTwiceLeavesADebtSoThatItCannotBeDoneAgain) {
  limit("amplification: 3");
  const auto attack = [&](const std::string& paying, const std::string& spending) {
    Egress paid;
    for (int count = 0; count < 50; ++count) paid = request(paying, std::string(1000, 'q')).at(0).egress;
    const std::size_t first = bytes_of_replies(egress_of(spending), 400, 1000);
    return first + bytes_of_replies(paid, 400, 1000);
  };
  EXPECT_EQ(attack("198.51.100.1:1", "198.51.100.1:2"), 8000U + 2 * 3 * 50'000);
  EXPECT_EQ(attack("198.51.100.1:3", "198.51.100.1:4"), 3U * 50'000);
}

TEST_F(TrafficLimitsTest, RepliesThatAreOwedWhenTheLimitComesStillArrive) {
  limit("idle: 1m");
  Egress egress;
  for (int count = 0; count < 100; ++count) egress = request(kOne, kilobyte_).at(0).egress;
  limit("amplification: 1");
  EXPECT_EQ(bytes_of_replies(egress, 101, kilobyte_.size()), 100 * kilobyte_.size());
}

TEST_F(TrafficLimitsTest, EmptyRepliesAreNotFree) {
  limit("amplification: 1");
  const Egress egress = request(kOne, "").at(0).egress;
  bytes_of_replies(egress, AmplificationLimiter::kAllowance + 11, 0);
  EXPECT_EQ(dropped(DropReason::amplification), 10U);
}

TEST_F(TrafficLimitsTest, AFloodOfSourcesDoesNotWipeOutADebt) {
  const Limits limits{{.amplification = 3}};
  AmplificationLimiter limiter;
  const Flow victim{.client = at(kOne)};
  EXPECT_TRUE(limiter.admits_reply(victim, limits, 8000, {}, now_));
  for (std::uint32_t number = 0; number < 300'000; ++number) {
    const Flow forged{.client = at(fmt::format("10.{}.{}.{}:1", number >> 16U, number >> 8U & 255U, number & 255U))};
    limiter.note_request(forged, limits, 50, now_);
  }
  EXPECT_FALSE(limiter.admits_reply(victim, limits, 1000, {}, now_));
}

TEST_F(TrafficLimitsTest, TheRepliesOfACopySpendNothing) {
  configure("routes: {from: in, to: [192.0.2.9:53, 192.0.2.8:53], amplification: 1, bandwidth: {total: 1Mbit/s}}");
  const auto sent = request(kOne);
  bytes_of_replies(sent.at(1).egress, 100, 1000);
  EXPECT_EQ(dropped(DropReason::unwanted_reply), 100U);
  EXPECT_EQ(bytes_of_replies(sent.at(0).egress, 1, 1000), 1000U);
}

TEST_F(TrafficLimitsTest, SourceBitsSayWhoSharesAnAllowance) {
  const auto passed = [&](const std::string& keys, const std::string& pattern) {
    limit(keys);
    now_ += 2h;
    std::size_t count = 0;
    for (int host = 1; host <= 20; ++host) count += request(fmt::format(fmt::runtime(pattern), host)).size();
    return count;
  };
  EXPECT_EQ(passed("rate_limit: 1/h", "[2001:db8::{}]:1"), 20U);
  EXPECT_EQ(passed("rate_limit: 1/h, source_bits: {ipv4: 32}", "[2001:db8::{}]:1"), 1U);
  EXPECT_EQ(passed("rate_limit: 1/h, source_bits: {ipv6: 64}", "[2001:db8:0:{}::1]:1"), 20U);
  EXPECT_EQ(passed("rate_limit: 1/h, source_bits: {ipv6: 56}", "[2001:db8:0:{}::1]:1"), 1U);
  EXPECT_EQ(passed("rate_limit: 1/h, source_bits: {ipv4: 24}", "198.51.100.{}:1"), 1U);
  EXPECT_EQ(passed("bandwidth: {per_source: 1kbit/s}", "[2001:db8::{}]:1"), 1U);
  EXPECT_EQ(passed("bandwidth: {per_source: 1kbit/s}", "198.51.100.{}:1"), 20U);
}

}  // namespace
}  // namespace mesagate::test
