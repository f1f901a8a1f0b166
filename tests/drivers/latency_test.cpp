// Routes with `latency` on simulated links, from the first gateway's LinkTx to the last one's LinkRx.
#include <gmock/gmock.h>

#include "tests/drivers/link_pair.hpp"

namespace mesagate::test {
namespace {

constexpr std::size_t kTransportStreamBytes = 1316;

/// Sends numbered datagrams from the west gateway, and knows when each has left.
class TimedStream {
 public:
  TimedStream(DataPair& pair, DataGateway& last, LinkTreatment treatment, std::uint64_t flow = 1)
      : pair_(pair), last_(last), treatment_(treatment), flow_{flow} {}

  void send(std::size_t count, Duration spacing = 3ms, std::size_t size = kTransportStreamBytes) {
    for (; count > 0; --count, pair_.run(spacing)) {
      Blob payload(size, 0x47);
      WireWriter(payload).put<std::uint32_t>(static_cast<std::uint32_t>(sent_.size()));
      sent_.emplace_back(pair_.now, size);
      pair_.send(pair_.eastward, {payload}, treatment_,
                 {.to = last_.id, .flow = flow_, .client = at("192.0.2.1:1"), .local = at("192.0.2.2:2")});
    }
  }

  struct Outcome {
    std::vector<std::uint32_t> numbers;
    std::vector<Duration> delays;
    [[nodiscard]] bool is_in_order() const {
      return std::ranges::adjacent_find(numbers, std::greater_equal()) == numbers.end();
    }
    [[nodiscard]] Duration longest_delay() const { return std::ranges::max(delays); }
  };

  Outcome finish() {
    pair_.run(12s);
    Outcome outcome;
    for (const DataArrival& arrival : last_.arrivals) {
      if (arrival.envelope.flow != flow_) continue;
      const auto number = WireReader(arrival.payload).get<std::uint32_t>();
      EXPECT_EQ(arrival.payload.size(), sent_.at(number).second);
      outcome.numbers.push_back(number);
      outcome.delays.push_back(arrival.time - sent_.at(number).first);
    }
    return outcome;
  }

 private:
  DataPair& pair_;
  DataGateway& last_;
  LinkTreatment treatment_;
  SessionId flow_;
  std::vector<std::pair<Clock::time_point, std::size_t>> sent_;
};

constexpr LinkTreatment kOrderedCopies{Protection::duplicate, false, 200};

void lose_one_of(TimedStream& stream, DataWay& way, Duration wait) {
  way.filter = [](const MemoryCarrier::Sent& /*frame*/) { return false; };
  stream.send(1, wait);
  way.filter = {};
}

TEST(Latency, GivesOrderToRepairAndDuplicateAndCountsWhatStaysLost) {
  for (const Protection protect : {Protection::repair, Protection::duplicate}) {
    for (unsigned seed = 1; seed <= 3; ++seed) {
      DataPair pair({.loss = 0.1, .delay = 25ms, .jitter = 10ms}, seed);
      TimedStream stream(pair, pair.east, {protect, false, 200});
      stream.send(1000);
      pair.eastward.wire.loss = 0;  // Only a later datagram shows that one is missing.
      stream.send(1);
      const auto outcome = stream.finish();
      EXPECT_TRUE(outcome.is_in_order());
      EXPECT_GT(outcome.numbers.size(), 950U);
      EXPECT_EQ(outcome.numbers.size() + pair.east.dropped(DropReason::late), 1001U);
      EXPECT_EQ(pair.east.rx.stats().queued, 0U);
    }
  }
}

TEST(Latency, HoldsNothingOnACleanPathEvenIfThatIsSlowerThanTheLatency) {
  for (const Duration delay : {25ms, 300ms}) {
    DataPair pair({.delay = delay});
    TimedStream stream(pair, pair.east, kOrderedCopies);
    stream.send(200);
    EXPECT_THAT(stream.finish().delays, testing::AllOf(testing::SizeIs(200), testing::Each(delay)));
  }
}

TEST(Latency, ATransportStreamFitsOneFrameFromItsFirstDatagram) {
  DataPair pair({.mtu = 1500});
  std::size_t frames = 0;
  pair.eastward.filter = [&](const MemoryCarrier::Sent& /*frame*/) { return ++frames != 0; };
  TimedStream(pair, pair.east, kOrderedCopies).send(10);
  EXPECT_EQ(frames, 2 * 10U);
}

TEST(Latency, BoundsTheWholeWayAndOnlyTheLastGatewayHolds) {
  DataPair pair({.delay = 30ms});
  DataGateway& far = pair.extend({.delay = 50ms}).to;
  TimedStream stream(pair, far, kOrderedCopies);
  TimedStream other(pair, far, kOrderedCopies, 2);
  lose_one_of(stream, pair.eastward, 1ms);
  stream.send(1);
  other.send(1, 100ms);
  EXPECT_EQ(pair.east.rx.stats().queued, 0U);
  EXPECT_EQ(far.rx.stats().queued, 1U);
  EXPECT_THAT(stream.finish().delays, testing::ElementsAre(200ms));
  EXPECT_THAT(other.finish().delays, testing::ElementsAre(80ms));
  EXPECT_EQ(far.dropped(DropReason::late), 1U);
  EXPECT_EQ(far.arrivals.front().datagram.treatment, kOrderedCopies);
}

// The time suffices for a retransmission on either link, but not for one on both.
TEST(Latency, TwoLinksThatRetransmitShareTheTime) {
  for (unsigned seed = 1; seed <= 3; ++seed) {
    DataPair pair({.loss = 0.05, .delay = 25ms}, seed);
    DataGateway& far = pair.extend({.loss = 0.05, .delay = 25ms}).to;
    TimedStream stream(pair, far, {Protection::retransmit, false, 140});
    stream.send(1000);
    const auto outcome = stream.finish();
    EXPECT_TRUE(outcome.is_in_order());
    EXPECT_LE(outcome.longest_delay(), 140ms);
    EXPECT_GT(outcome.numbers.size(), 970U);
    EXPECT_EQ(outcome.numbers.size() + pair.east.dropped(DropReason::late) + far.dropped(DropReason::late), 1000U);
  }
}

TEST(Latency, TheTimeInAQueueIsSpentAndWhatTheFirstQueueDropsLeavesNoGap) {
  DataPair pair({.delay = 25ms});
  pair.eastward.link.best.line_limit = std::make_shared<link::BandwidthLimit>();
  pair.eastward.link.best.line_limit->bits_per_second = 2'000'000;
  pair.eastward.apply();
  TimedStream stream(pair, pair.east, kOrderedCopies);
  stream.send(200);
  EXPECT_EQ(pair.east.rx.stats().queued, 0U);
  lose_one_of(stream, pair.eastward, 20ms);
  const auto outcome = stream.finish();
  EXPECT_TRUE(outcome.is_in_order());
  EXPECT_LE(outcome.longest_delay(), 200ms);
  EXPECT_GT(pair.west.tx.enter()->stats().all_dropped(), 100U);
  EXPECT_THAT(pair.east.dropped(DropReason::late), testing::AllOf(testing::Ge(1U), testing::Le(3U)));
}

TEST(Latency, CopiesToSeveralNetworksAreNumberedApart) {
  DataPair pair;
  for (int count = 0; count < 6; ++count) {
    const NetworkId network{static_cast<std::uint64_t>(count % 2)};
    pair.eastward.filter = [count](const MemoryCarrier::Sent& /*frame*/) { return count != 0; };
    pair.send(pair.eastward, {Blob(10)}, kOrderedCopies,
              {.network = network, .client = at("192.0.2.1:1"), .local = at("192.0.2.2:2")});
    pair.run(20ms);
  }
  EXPECT_EQ(pair.east.arrivals.size(), 3U);
  EXPECT_EQ(pair.east.rx.stats().queued, 2U);
}

TEST(Latency, AnEarlierVersionOnTheWayGetsTheBareDatagrams) {
  for (const link::Version version : {link::Version::v1, link::Version::v2}) {
    DataPair pair;
    DataGateway& far = pair.extend({}, version).to;
    TimedStream stream(pair, far, kOrderedCopies);
    lose_one_of(stream, pair.eastward, 1ms);
    stream.send(2);
    stream.send(1, 1ms, 60000);
    EXPECT_THAT(stream.finish().numbers, testing::ElementsAre(1, 2, 3));
    EXPECT_EQ(far.arrivals.front().datagram.treatment.latency_ms, 0);
  }
}

}  // namespace
}  // namespace mesagate::test
