// The queue and the pacing of `bandwidth`, between real link interfaces on a virtual clock.
#include <gmock/gmock.h>

#include <deque>

#include "tests/drivers/link_pair.hpp"

namespace mesagate::test {
namespace {

using link::shaping::Shaper;

constexpr std::uint8_t kEcnCapable = 2;
constexpr std::uint8_t kCongested = 3;

std::shared_ptr<link::BandwidthLimit> limit_of(std::uint64_t bits_per_second) {
  auto limit = std::make_shared<link::BandwidthLimit>();
  limit->bits_per_second = bits_per_second;
  return limit;
}

/// A flow of numbered datagrams, and what became of it.
struct ShapedFlow {
  [[nodiscard]] double mbits(Duration time) const {
    return static_cast<double>(8 * size * delays.size()) / 1e6 / std::chrono::duration<double>(time).count();
  }
  [[nodiscard]] Duration longest_delay() const { return *std::ranges::max_element(delays); }
  [[nodiscard]] Duration median_delay() const {
    std::vector<Duration> sorted = delays;
    std::ranges::sort(sorted);
    return sorted.at(sorted.size() / 2);
  }

  double rate = 0;  // bits of payload per second
  std::size_t size = 1200;
  TrafficClass traffic_class = TrafficClass::normal;
  DataWay* way = nullptr;
  LinkTreatment treatment{};
  std::uint8_t tos = 0;
  /// If this is above 0, it sends as TCP Reno does, with so many datagrams under way, and has no rate.
  double window = 0;

  double owed = 0;
  std::vector<Clock::time_point> sent{};
  std::size_t settled = 0;  // All before this one have arrived or been lost.
  std::size_t slowed_at = 0;
  // Since the last ShapedLine::forget().
  std::vector<Duration> delays{};
  int lost = 0;
  int marked = 0;
};

/// A line of 5 Mbit/s with a deep queue and a round trip of 20 ms, whose `out` is 4.8 Mbit/s.
class ShapedLine : public DataPair {
 public:
  ShapedLine() : DataPair({.delay = 10ms, .bits_per_second = 5'000'000}) { put_on_line(eastward); }

  DataWay& add_neighbour() {
    DataWay& way = join(west, add(), {.delay = 10ms});
    put_on_line(way);
    return way;
  }
  ShapedFlow& add_flow(ShapedFlow flow) {
    if (flow.way == nullptr) flow.way = &eastward;
    flow.owed = std::uniform_real_distribution<>()(random);
    return flows.emplace_back(std::move(flow));
  }
  void send_burst(ShapedFlow& flow, std::size_t count) {
    const auto index =
        std::ranges::find_if(flows, [&](const ShapedFlow& one) { return &one == &flow; }) - flows.begin();
    std::vector<Blob> payloads(count, Blob(flow.size));
    for (Blob& payload : payloads) {
      WireWriter(payload).put(static_cast<std::uint32_t>(flow.sent.size()));
      flow.sent.push_back(now);
    }
    const Envelope envelope{.kind = Envelope::Kind::reply,
                            .traffic_class = flow.traffic_class,
                            .flow = SessionId{static_cast<std::uint64_t>(index)}};
    if (count != 0) send(*flow.way, payloads, flow.treatment, envelope, flow.tos);
  }

  void play(Duration time) {
    for (const auto end = now + time; now < end;) {
      for (ShapedFlow& flow : flows) {
        flow.owed += flow.rate / 8000 / static_cast<double>(flow.size);
        if (flow.window > 0) flow.owed = flow.window - static_cast<double>(flow.sent.size() - flow.settled);
        if (flow.owed < 1) continue;
        send_burst(flow, static_cast<std::size_t>(flow.owed));
        flow.owed -= std::floor(flow.owed);
      }
      run(1ms);
      for (const ShapedFlow& flow : flows) {
        for (const DataArrival& arrival : std::exchange(flow.way->to.arrivals, {})) note(arrival);
      }
    }
  }
  /// Lets things settle, and then measures.
  void measure(Duration settling, Duration time) {
    play(settling);
    forget();
    play(time);
  }
  void forget() {
    for (ShapedFlow& flow : flows) {
      flow.delays.clear();
      flow.lost = flow.marked = 0;
    }
  }
  PacketStats stats() { return west.tx.enter()->stats(); }

  std::shared_ptr<link::BandwidthLimit> limit = limit_of(4'800'000);
  std::deque<ShapedFlow> flows;

 private:
  void put_on_line(DataWay& way) const {
    way.link.best.line_limit = limit;
    way.apply();
  }

  void note(const DataArrival& arrival) {
    ShapedFlow& flow = flows.at(static_cast<std::size_t>(arrival.envelope.flow));
    const std::size_t number = WireReader(arrival.payload).get<std::uint32_t>();
    ASSERT_GE(number, flow.settled) << "out of order";
    const bool is_marked = (arrival.datagram.tos & kCongested) == kCongested;
    const std::size_t missing = number - std::exchange(flow.settled, number + 1);
    flow.delays.push_back(arrival.time - flow.sent.at(number));
    flow.lost += static_cast<int>(missing);
    flow.marked += is_marked ? 1 : 0;
    if (flow.window == 0) return;
    flow.window += 1 / flow.window;
    if ((missing == 0 && !is_marked) || number < flow.slowed_at) return;
    flow.window = std::max(flow.window / 2, 2.0);
    flow.slowed_at = flow.sent.size();
  }
};

ShapedFlow call_of(TrafficClass traffic_class) { return {.rate = 68'800, .size = 172, .traffic_class = traffic_class}; }

TEST(Shaping, AHighCallStaysClearBesideALowFlood) {
  ShapedLine line;
  const ShapedFlow& call = line.add_flow(call_of(TrafficClass::high));
  const ShapedFlow& bulk = line.add_flow({.rate = 8e6, .traffic_class = TrafficClass::low});
  line.play(4s);
  EXPECT_LT(call.longest_delay(), 18ms);
  EXPECT_EQ(call.lost, 0);
  EXPECT_GT(bulk.mbits(4s), 4.3);
  // The flood does not slow down, and yet its queue is short by now.
  line.measure(0s, 1s);
  EXPECT_LT(bulk.longest_delay(), 40ms);
  const link::QueueGauge& gauge = line.eastward.state->queue;
  EXPECT_GT(gauge.bytes, 0U);
  EXPECT_THAT(gauge.delay.load(), testing::AllOf(testing::Gt(5ms), testing::Lt(25ms)));

  const PacketStats stats = line.stats();
  EXPECT_EQ(call.sent.size() + bulk.sent.size(), line.eastward.state->traffic.read().out.packets + stats.queued +
                                                     stats.dropped_for(DropReason::queue_delay));
}

TEST(Shaping, SmallDatagramsOnAFullLineShareFrames) {
  ShapedLine line;
  const ShapedFlow& call = line.add_flow(call_of(TrafficClass::high));
  const ShapedFlow& bulk = line.add_flow({.rate = 8e6, .size = 200, .traffic_class = TrafficClass::low});
  line.play(1s);
  EXPECT_GT(bulk.delays.size(), 4 * line.eastward.wire.frames);
  EXPECT_LT(call.longest_delay(), 18ms);
}

TEST(Shaping, ACallAndAGamePassBetweenThePartsOfLargeDatagrams) {
  for (const LinkTreatment treatment :
       {LinkTreatment{}, {.protect = Protection::repair}, {.protect = Protection::retransmit, .latency_ms = 500}}) {
    ShapedLine line;
    const ShapedFlow& call = line.add_flow(call_of(TrafficClass::high));
    const ShapedFlow& game = line.add_flow(call_of(TrafficClass::normal));
    const ShapedFlow& bulk = line.add_flow({.rate = 3.5e6, .size = 60'000, .treatment = treatment});
    line.play(2s);
    EXPECT_LT(std::max(call.longest_delay(), game.longest_delay()), 30ms);
    EXPECT_EQ(call.lost + game.lost + bulk.lost, 0);
    EXPECT_GE(bulk.delays.size() + 1, bulk.sent.size());
  }
}

TEST(Shaping, LargeDatagramsShareTheLineAndArriveWholeEvenFromAStarvedClass) {
  ShapedLine line;
  const ShapedFlow& large = line.add_flow({.rate = 4e6, .size = 20'000});
  const ShapedFlow& larger = line.add_flow({.rate = 4e6, .size = 30'000});
  const ShapedFlow& starved = line.add_flow({.rate = 5e5, .size = 60'000, .traffic_class = TrafficClass::low});
  line.play(5s);
  EXPECT_NEAR(large.mbits(5s) / larger.mbits(5s), 1, 0.2);
  EXPECT_FALSE(starved.delays.empty());
  EXPECT_EQ(line.east.dropped(DropReason::reassembly), 0U);
}

TEST(Shaping, ADatagramThatHasBegunToLeaveIsFinishedUnderItsKeys) {
  ShapedLine line;
  ShapedFlow& flow = line.add_flow({.size = 60'000});
  line.send_burst(flow, 1);
  line.play(10ms);
  EXPECT_EQ(line.stats().queued, 1U);
  line.eastward.link.best.keys = line.westward.link.best.keys;
  line.eastward.apply();
  line.play(200ms);
  EXPECT_EQ(flow.delays.size(), 1U);
}

TEST(Shaping, OnALineThatIsNotFullNothingWaits) {
  ShapedLine line;
  ShapedFlow& flow = line.add_flow({});
  for (int turn = 0; turn < 100; ++turn) {
    line.send_burst(flow, 1);
    EXPECT_EQ(line.eastward.carrier.sent.size(), 1U);
    line.play(3ms);
  }
  EXPECT_EQ(line.west.mailbox.tx_due.load(), Clock::time_point::max());
}

TEST(Shaping, FlowsOfOneClassShareTheBytesAndAModestOneLosesNothing) {
  ShapedLine line;
  const ShapedFlow& greedy = line.add_flow({.rate = 12e6});
  const ShapedFlow& small = line.add_flow({.rate = 3e6, .size = 400});
  const ShapedFlow& modest = line.add_flow({.rate = 1e6});
  line.measure(1s, 2s);
  EXPECT_NEAR(small.mbits(2s) / greedy.mbits(2s), 1, 0.1);
  EXPECT_EQ(modest.lost, 0);
  EXPECT_LT(modest.longest_delay(), 30ms);
}

TEST(Shaping, AGameNeedsNoPriorityToGetPastDownloadsToAnyNeighbour) {
  ShapedLine line;
  const ShapedFlow& game = line.add_flow({.rate = 48'000, .size = 100});
  for (int download = 0; download < 5; ++download) {
    line.add_flow({.rate = 1e6});
    line.add_flow({.rate = 1e6, .way = &line.add_neighbour()});
  }
  line.play(2s);
  line.measure(0s, 1s);
  EXPECT_LT(game.longest_delay(), 18ms);
  EXPECT_EQ(game.lost, 0);
}

TEST(Shaping, ASenderThatReactsKeepsAShortQueueAndWithEcnLosesNothing) {
  for (const std::uint8_t tos : {std::uint8_t{0}, kEcnCapable}) {
    ShapedLine line;
    const ShapedFlow& tcp = line.add_flow({.tos = tos, .window = 2});
    line.measure(2s, 4s);
    EXPECT_GT(tcp.mbits(4s), 4);
    EXPECT_LT(tcp.median_delay(), 25ms);
    EXPECT_EQ(tcp.lost > 0, tos == 0);
    EXPECT_EQ(tcp.marked > 0, tos != 0);
    EXPECT_GE(line.eastward.state->traffic.marked, static_cast<std::uint64_t>(tcp.marked));
  }
}

TEST(Shaping, AFloodThatIgnoresItsMarksIsDropped) {
  ShapedLine line;
  const ShapedFlow& flood = line.add_flow({.rate = 8e6, .tos = kEcnCapable});
  line.measure(1500ms, 1s);
  EXPECT_LT(flood.longest_delay(), 40ms);
}

TEST(Shaping, NoClassStarves) {
  ShapedLine line;
  const ShapedFlow& high = line.add_flow({.rate = 6e6, .traffic_class = TrafficClass::high});
  const ShapedFlow& normal = line.add_flow({.rate = 1e6});
  const ShapedFlow& low =
      line.add_flow({.rate = 1e6, .traffic_class = TrafficClass::low, .way = &line.add_neighbour()});
  line.measure(1s, 2s);
  EXPECT_GT(high.mbits(2s), 3.8);
  EXPECT_NEAR(normal.mbits(2s), 0.25, 0.05);
  EXPECT_NEAR(low.mbits(2s), 0.25, 0.05);
}

TEST(Shaping, AFloodOfNewFlowsDoesNotStarveAnOldOne) {
  ShapedLine line;
  const ShapedFlow& old = line.add_flow({.rate = 1e6});
  for (std::uint64_t turn = 0; turn < 2000; ++turn) {
    line.send(line.eastward, {Blob(1200)}, {}, {.kind = Envelope::Kind::reply, .flow = SessionId{turn + 1}});
    if (turn % 10 == 0) line.send_burst(line.flows.front(), 1);
    line.run(1ms);
  }
  const auto is_old = [](const DataArrival& one) { return one.envelope.flow == SessionId{0}; };
  const auto latest = std::find_if(line.east.arrivals.rbegin(), line.east.arrivals.rend(), is_old);
  ASSERT_NE(latest, line.east.arrivals.rend());
  EXPECT_GT(latest->time, old.sent.back() - 500ms);
}

TEST(Shaping, NeighboursShareTheLineAndOneWithALimitOfItsOwnHoldsUpNoOther) {
  ShapedLine line;
  DataWay& slow = line.add_neighbour();
  slow.link.best.path_limit = limit_of(500'000);
  slow.apply();
  const ShapedFlow& limited = line.add_flow({.rate = 1e6, .traffic_class = TrafficClass::high, .way = &slow});
  const ShapedFlow& beneath = line.add_flow({.rate = 1e6, .traffic_class = TrafficClass::low, .way = &slow});
  const ShapedFlow& alone = line.add_flow({.rate = 4e6, .way = &line.add_neighbour()});
  const ShapedFlow& first = line.add_flow({.rate = 2e6});
  const ShapedFlow& second = line.add_flow({.rate = 2e6});
  line.measure(1s, 2s);
  EXPECT_NEAR(limited.mbits(2s) + beneath.mbits(2s), 0.47, 0.02);
  EXPECT_GT(beneath.mbits(2s), 0.015);
  EXPECT_NEAR(alone.mbits(2s), 2, 0.1);
  EXPECT_NEAR(first.mbits(2s) + second.mbits(2s), 2, 0.1);
}

TEST(Shaping, ParityCopiesAndControlFramesCountAgainstTheRate) {
  for (const Protection protect : {Protection::repair, Protection::duplicate}) {
    ShapedLine line;
    line.eastward.link.best.loss_out = 0.1;
    line.eastward.apply();
    const ShapedFlow& flood = line.add_flow({.rate = 6e6, .treatment = {.protect = protect}});
    for (int turn = 0; turn < 100; ++turn) {
      line.limit->control_bytes += 1000;
      line.play(10ms);
    }
    const Wire& wire = line.eastward.wire;
    EXPECT_NEAR(static_cast<double>(wire.bytes + Wire::kEthernetBytes * wire.frames), 500'000, 8000);
    EXPECT_LT(flood.mbits(1s), 3.6);
  }
}

TEST(Shaping, SecondCopiesStayWithinTheLimitOfTheirOwnPath) {
  ShapedLine line;
  MemoryCarrier other;
  link::TxPath second = line.eastward.link.best;
  second.carrier = &other;
  second.line_limit = limit_of(800'000);
  line.eastward.link.second = second;
  line.eastward.apply();
  const ShapedFlow& flow = line.add_flow({.rate = 3e6, .treatment = {.protect = Protection::duplicate}});
  line.play(1s);
  EXPECT_GT(flow.mbits(1s), 2.9);
  EXPECT_NEAR(static_cast<double>(other.sent.size()), 78, 3);
}

TEST(Shaping, SecondCopiesTakeTurnsWithTheQueueOfTheirLine) {
  ShapedLine line;
  DataWay& fast = line.join(line.west, line.add(), {});
  MemoryCarrier other;
  link::TxPath second = fast.link.best;
  second.carrier = &other;
  second.line_limit = line.limit;
  fast.link.second = second;
  fast.apply();
  line.add_flow({.rate = 20e6, .way = &fast, .treatment = {.protect = Protection::duplicate}});
  const ShapedFlow& flow = line.add_flow({.rate = 1e6});
  line.play(1s);
  EXPECT_GT(flow.mbits(1s), 0.9);
  EXPECT_GT(other.sent.size(), 200U);
}

TEST(Shaping, TheRateIsReachedInSpiteOfLateTimers) {
  for (const std::uint64_t rate : {64'000U, 4'800'000U, 1'000'000'000U}) {
    ShapedLine line;
    line.limit->bits_per_second = rate;
    ShapedFlow& flow = line.add_flow({});
    const Clock::time_point start = line.now;
    std::size_t bytes = 0;
    while (bytes < std::max<std::size_t>(rate / 8 / 20, 300'000)) {
      const std::size_t enough = std::max<std::size_t>(rate / 1'000'000, 4);
      line.send_burst(flow, enough - std::min<std::size_t>(enough, line.stats().queued));
      line.now = std::max(line.now, line.west.mailbox.tx_due.load()) + line.random() % 3000 * 1us;
      line.west.tx.enter()->advance(line.now);
      for (const MemoryCarrier::Sent& frame : line.eastward.carrier.take())
        bytes += frame.bytes.size() + Wire::kIpAndUdpBytes + Wire::kEthernetBytes;
    }
    const double seconds = std::chrono::duration<double>(line.now - start).count() + 0.002;
    EXPECT_NEAR(8 * static_cast<double>(bytes) / seconds / static_cast<double>(rate), 1, 0.015) << rate;
  }
}

TEST(Shaping, OnASlowLineTheWaitForAFewFramesIsNoCongestion) {
  ShapedLine line;
  line.limit->bits_per_second = 64'000;
  ShapedFlow& flow = line.add_flow({});
  for (int turn = 0; turn < 5; ++turn) {
    line.send_burst(flow, 5);
    line.play(1s);
  }
  EXPECT_EQ(flow.delays.size(), 25U);
}

TEST(Shaping, AKeyFrameMayUseAllOfItsRoutesLatencyAndNoMore) {
  ShapedLine line;
  ShapedFlow& video = line.add_flow({.treatment = {.protect = Protection::repair, .latency_ms = 500}});
  line.send_burst(video, 180);
  line.play(1s);
  EXPECT_EQ(video.delays.size(), 180U);
  line.forget();
  line.send_burst(video, 400);
  line.play(1s);
  EXPECT_THAT(video.longest_delay(), testing::AllOf(testing::Gt(480ms), testing::Lt(510ms)));
  EXPECT_EQ(line.stats().dropped_for(DropReason::late), 400 - video.delays.size());
}

TEST(Shaping, ATransitGatewayStillQueuesWhatComesTooLateForItsLatency) {
  DataPair pair({.delay = 50ms});
  DataWay& onward = pair.extend({});
  onward.link.best.line_limit = limit_of(4'800'000);
  onward.apply();
  pair.send(pair.eastward, std::vector(10, Blob(1200)), {.protect = Protection::repair, .latency_ms = 20},
            {.kind = Envelope::Kind::reply, .to = onward.to.id});
  pair.run(1s);
  ASSERT_EQ(onward.to.arrivals.size(), 10U);
  EXPECT_GT(onward.to.arrivals.back().time - onward.to.arrivals.front().time, 10ms) << "they have waited";
}

TEST(Shaping, AFullQueueDropsFromItsFattestFlow) {
  for (const std::size_t size : {std::size_t{4}, std::size_t{60'000}}) {
    ShapedLine line;
    ShapedFlow& thin = line.add_flow({.size = 100});
    ShapedFlow& fat = line.add_flow({.size = size, .way = &line.add_neighbour()});
    const std::size_t most = std::min(Shaper::kMaxDatagrams, Shaper::kMaxBytes / size);
    line.send_burst(fat, 100);
    line.send_burst(thin, 10);
    line.send_burst(fat, most);
    EXPECT_LE(line.stats().queued, most + 10);
    EXPECT_GT(line.stats().dropped_for(DropReason::queue_full), 0U);
    line.play(400ms);
    EXPECT_EQ(thin.delays.size(), 10U);
  }
}

TEST(Shaping, FlowsThatHaveLostAllTheirDatagramsTakeNoRoom) {
  struct NoEffects final : Shaper::Effects {
    void release(NeighbourId /*neighbour*/, const link::shaping::Queued& /*queued*/) override {}
    void release_part(NeighbourId /*id*/, const link::shaping::Queued& /*queued*/, link::CutRecord& /*record*/,
                      std::size_t /*frames*/) override {}
    void flush() override {}
    void drop(const link::shaping::Queued& /*queued*/, DropReason /*reason*/) override {}
  } effects;
  Shaper shaper(effects);
  ShapedLine line;
  link::shaping::Backlog backlog{.path = &line.eastward.link.best, .state = line.eastward.state.get()};
  const Blob payload(60'000);
  for (std::uint64_t flow = 0; flow < 1000; ++flow) {
    const Blob envelope = Envelope{.kind = Envelope::Kind::reply, .flow = SessionId{flow}}.encode();
    shaper.admit(backlog, {.envelope = envelope, .payload = payload}, {}, line.now);
  }
  std::size_t flows = 0;
  for (auto& one : backlog.classes) one.flows.for_each_flow([&](const auto& /*flow*/) { ++flows; });
  EXPECT_EQ(flows, shaper.queued());
  shaper.discard(backlog);
}

TEST(Shaping, AnUpgradeDoesNotEmptyAFloodIntoTheModem) {
  for (const Duration flooding : {Duration(500ms), Duration(2s)}) {
    ShapedLine line;
    const ShapedFlow& call = line.add_flow(call_of(TrafficClass::high));
    line.add_flow({.rate = 20e6, .traffic_class = TrafficClass::low});
    line.play(flooding);
    line.west.tx.enter()->drain(line.now);
    EXPECT_LT(line.limit->debt(line.now), 30ms);
    line.play(200ms);
    EXPECT_EQ(call.lost, 0);
  }
}

TEST(Shaping, WhatWaitsLeavesWhenTheLimitGoesOrTheInterfaceStops) {
  const std::vector<std::function<void(ShapedLine&)>> events{
      [](ShapedLine& line) { line.limit->bits_per_second = 0; },
      [](ShapedLine& line) {
        line.eastward.link.best.line_limit = nullptr;
        line.eastward.apply();
      },
      [](ShapedLine& line) { line.west.tx.enter()->drain(line.now); }};
  for (const auto& event : events) {
    ShapedLine line;
    line.limit->bits_per_second = 64'000;
    ShapedFlow& flow = line.add_flow({});
    line.send_burst(flow, 10);
    EXPECT_EQ(line.stats().queued, 9U);
    event(line);
    line.play(50ms);
    EXPECT_EQ(flow.delays.size(), 10U);
    EXPECT_EQ(line.stats().queued, 0U);
    EXPECT_EQ(line.eastward.state->queue.bytes, 0U);
  }
}

TEST(Shaping, WhatWaitsForANeighbourThatGoesIsCounted) {
  ShapedLine line;
  line.send_burst(line.add_flow({}), 10);
  line.west.tx.enter()->remove_neighbour(NeighbourId{static_cast<std::uint64_t>(line.east.id)});
  line.play(100ms);
  EXPECT_EQ(line.stats().dropped_for(DropReason::no_path), 10 - line.flows.front().delays.size());
  EXPECT_EQ(line.stats().queued, 0U);
}

}  // namespace
}  // namespace mesagate::test
