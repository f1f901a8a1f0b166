// `protect: retransmit` between real LinkTx and LinkRx objects, on a virtual clock.
#include <gmock/gmock.h>

#include "tests/drivers/link_pair.hpp"

namespace mesagate::test {
namespace {

namespace retransmit = link::retransmit;

/// Numbered datagrams from west to east.
struct RetransmitRun : DataPair {
  static constexpr std::size_t kVideoBytes = 1316;

  explicit RetransmitRun(const Wire& both, unsigned seed = 1, link::Version version = link::Version::latest)
      : DataPair(both, seed, version) {}

  void send_batch(std::size_t count, std::size_t size = kVideoBytes, std::uint8_t dscp = 0) {
    std::vector<Blob> payloads(count, Blob(size));
    for (Blob& payload : payloads) WireWriter(payload).put(sent++);
    bare_bytes += count * size;
    send(eastward, payloads, {Protection::retransmit, dscp != 0, latency_ms},
         {.kind = Envelope::Kind::reply, .flow = SessionId{dscp}}, static_cast<std::uint8_t>(dscp << 2U));
  }
  void send_steadily(Duration time, Duration period = 3509us, std::size_t count = 1, std::size_t size = kVideoBytes) {
    for (const auto end = now + time; now < end; run(period)) send_batch(count, size);
  }
  /// 25 pictures a second, of which each 12th is large. They make 3 Mbit/s too.
  void send_pictures(Duration time) {
    for (int picture = 0; picture < time / 40ms; ++picture) {
      send_batch(picture % 12 == 0 ? 49 : 8);
      run(40ms);
    }
  }
  /// Both ways lose everything for `length`, once in each `period`.
  void add_outages(Duration length, Duration period) {
    const Duration phase = std::chrono::microseconds(random() % 1'000'000);
    eastward.filter = westward.filter = [=, this](const auto& /*frame*/) {
      return (now.time_since_epoch() + phase) % period >= length;
    };
  }
  void lose_next(int frames) {
    eastward.filter = [frames](const auto& /*frame*/) mutable { return frames-- <= 0; };
  }

  /// Waits for the rest, and returns how many never arrived. None may have arrived twice.
  std::size_t finish() {
    run(std::chrono::milliseconds(latency_ms) + 3s);
    std::set<std::uint32_t> numbers;
    for (const DataArrival& arrival : east.arrivals) numbers.insert(WireReader(arrival.payload).get<std::uint32_t>());
    EXPECT_EQ(numbers.size(), east.arrivals.size());
    return sent - numbers.size();
  }
  [[nodiscard]] bool is_in_order() const { return std::ranges::is_sorted(east.arrivals, {}, &DataArrival::payload); }
  [[nodiscard]] double cost() const {
    return static_cast<double>(eastward.wire.bytes + westward.wire.bytes) / static_cast<double>(bare_bytes);
  }
  [[nodiscard]] std::uint64_t retransmitted() const { return westward.state->traffic.read().retransmitted; }
  std::uint64_t counted() { return east.rx.stats().all_dropped() + west.tx.enter()->stats().all_dropped(); }

  std::uint16_t latency_ms = 200;
  std::uint32_t sent = 0;
  std::size_t bare_bytes = 0;
};

TEST(Retransmit, VideoArrivesWholeAndInOrderThroughRandomLossAndOutages) {
  for (unsigned seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(seed);
    const bool has_outages = seed % 2 == 0;
    RetransmitRun run({.loss = has_outages ? 0 : 0.02, .delay = 25ms}, seed);
    if (has_outages) run.add_outages(40ms, 2s);
    seed % 4 < 2 ? run.send_steadily(6s) : run.send_pictures(6s);
    EXPECT_EQ(run.finish(), 0U);
    EXPECT_TRUE(run.is_in_order());
    EXPECT_GT(run.retransmitted(), 0U);
    EXPECT_LT(run.cost(), 1.135);  // which leaves room for the hellos
    EXPECT_EQ(run.counted(), 0U);
  }
}

TEST(Retransmit, ACleanPathCostsAFewAcknowledgementsAndThenRests) {
  RetransmitRun run({.delay = 25ms});
  run.send_steadily(2s);
  EXPECT_EQ(run.finish(), 0U);
  EXPECT_LE(run.westward.wire.frames, 23U);
  EXPECT_LE(run.eastward.wire.frames, run.sent + 5);
  EXPECT_EQ(run.retransmitted(), 0U);
  EXPECT_EQ(run.west.rx.on_tick(run.now, run.west.batcher), Clock::time_point::max());
  EXPECT_EQ(run.east.rx.on_tick(run.now, run.east.batcher), Clock::time_point::max());
}

TEST(Retransmit, ALoneQueryOutlastsTheLossOfItselfAProbeARequestAndARetransmission) {
  RetransmitRun run({.delay = 25ms});
  int frames = 0;
  int copies = 0;
  run.eastward.filter = [&](const auto& frame) { return frame.bytes.size() > 100 ? ++copies > 2 : ++frames > 1; };
  run.westward.filter = [requests = 0](const auto& /*frame*/) mutable { return ++requests > 1; };
  const Clock::time_point start = run.now;
  run.send_batch(1, 60);
  ASSERT_EQ(run.finish(), 0U);
  EXPECT_LE(run.east.arrivals[0].time, start + 200ms);
  EXPECT_EQ(run.retransmitted(), 1U);
}

TEST(Retransmit, TheFirstFramesOfASeriesAreRecovered) {
  RetransmitRun run({.delay = 25ms});
  run.lose_next(10);
  run.send_steadily(100ms);
  EXPECT_EQ(run.finish(), 0U);
  EXPECT_TRUE(run.is_in_order());
  EXPECT_EQ(run.retransmitted(), 10U);
}

TEST(Retransmit, AtTenPerCentLossVideoAndACallLoseHardlyAny) {
  RetransmitRun video({.loss = 0.1, .delay = 25ms});
  video.send_steadily(10s);
  EXPECT_LE(video.finish(), 1U);
  EXPECT_LT(video.cost(), 1.3);
  RetransmitRun call({.loss = 0.1, .delay = 25ms});
  call.send_steadily(40s, 20ms, 1, 172);
  EXPECT_LE(call.finish(), 1U);
}

TEST(Retransmit, JitterThatReordersIsSeldomTakenForLoss) {
  RetransmitRun run({.delay = 20ms, .jitter = 15ms});
  run.send_steadily(5s);
  EXPECT_EQ(run.finish(), 0U);
  EXPECT_TRUE(run.is_in_order());
  EXPECT_LT(run.cost(), 1.12);
}

TEST(Retransmit, FramesOfAnotherDscpOvertakeWithoutCausingRetransmissions) {
  RetransmitRun run({.delay = 25ms});
  for (int round = 0; round < 100; ++round) {
    run.eastward.filter = [&](const auto& frame) {
      run.eastward.wire.delay = frame.dscp == 46 ? 5ms : 80ms;
      return true;
    };
    run.send_batch(1);
    run.send_batch(1, 172, 46);
    run.run(10ms);
  }
  EXPECT_EQ(run.finish(), 0U);
  EXPECT_LE(run.eastward.wire.frames, run.sent + 12);
}

TEST(Retransmit, OnlyTheLostFragmentsOfLargeDatagramsGoAgain) {
  RetransmitRun run({.loss = 0.02, .delay = 25ms});
  run.send_steadily(2s, 50ms, 1, 40000);
  EXPECT_EQ(run.finish(), 0U);
  EXPECT_LT(run.cost(), 1.12);
}

TEST(Retransmit, AHundredMegabitsASecondArriveWhole) {
  RetransmitRun run({.loss = 0.02, .delay = 25ms});
  run.send_steadily(500ms, 1ms, 10);
  run.lose_next(400);
  run.send_steadily(300ms, 1ms, 10);
  EXPECT_EQ(run.finish(), 0U);
  EXPECT_TRUE(run.is_in_order());
}

TEST(Retransmit, WhatADeadPathLostGoesAgainOnOneWithASmallerMtu) {
  RetransmitRun run({.delay = 10ms});
  run.latency_ms = 600;
  run.send_steadily(2s);
  run.eastward.wire.loss = run.westward.wire.loss = 1;
  run.send_steadily(300ms);
  for (DataWay* way : {&run.eastward, &run.westward}) {
    way->wire = {.loss = 0.02, .delay = 25ms, .mtu = 1280};
    way->link.best.frame_bytes = 1280 - Wire::kIpAndUdpBytes;
    way->link.best.endpoint.remote = at("192.0.2.9:7700");
  }
  run.renew_keys(run.eastward);
  run.send_steadily(1s);
  EXPECT_EQ(run.finish(), 0U);
  EXPECT_TRUE(run.is_in_order());
  EXPECT_EQ(run.eastward.wire.largest, 1280U);
  EXPECT_EQ(run.counted(), 0U);
}

TEST(Retransmit, EachDatagramThatIsGivenUpIsCountedOnceAndSoAreTheLast) {
  for (const std::size_t size : {100U, 1316U, 4000U}) {
    SCOPED_TRACE(size);
    RetransmitRun run({.loss = 0.1, .delay = 25ms});
    run.latency_ms = 60;  // too short for a retransmission
    run.send_steadily(2s, 20ms, 3, size);
    run.eastward.wire.loss = 1;
    run.send_batch(3, size);
    run.run(100ms);
    run.eastward.wire.loss = 0;
    const std::size_t missing = run.finish();
    EXPECT_GT(missing, 10U);
    EXPECT_EQ(run.east.dropped(DropReason::late), missing);
    run.run(12s);
    EXPECT_EQ(run.counted(), missing);
    EXPECT_EQ(run.retransmitted(), 0U);
  }
}

TEST(Retransmit, FragmentsWaitForAsLongAsTheLatency) {
  RetransmitRun run({.loss = 0.1, .delay = 400ms});
  run.latency_ms = 6000;
  run.send_steadily(2s, 100ms, 1, 20000);
  EXPECT_EQ(run.finish(), 0U);
  run.run(12s);
  EXPECT_EQ(run.counted(), 0U);
}

TEST(Retransmit, HundredsOfCutDatagramsMayWaitAndBeyondThatEachIsCountedOnce) {
  for (const std::size_t count : {200U, 2000U}) {
    RetransmitRun run({.delay = 25ms});
    run.latency_ms = 1000;
    std::size_t frames = 0;
    run.eastward.filter = [&](const auto& /*frame*/) { return ++frames > 2 * count || frames % 4 < 2; };
    for (std::size_t datagram = 0; datagram < count; ++datagram) run.send_batch(1, 1452);
    const std::size_t missing = run.finish();
    EXPECT_EQ(missing == 0, count == 200);
    run.run(12s);
    EXPECT_EQ(run.counted(), missing);
  }
}

TEST(Retransmit, ARouteThatHasGrownLongerIsNotTakenForAFullLine) {
  RetransmitRun run({.delay = 15ms});
  run.send_steadily(1s);
  run.eastward.wire.delay = run.westward.wire.delay = 25ms;
  run.send_steadily(90s, 100ms);
  run.eastward.wire.loss = 0.05;
  run.lose_next(60);
  run.send_batch(60);  // which uses up the allowance
  run.send_steadily(2s);
  const std::uint64_t late = run.counted();
  run.send_steadily(4s);
  EXPECT_LE(run.finish(), late + 1);
}

TEST(Retransmit, AfterALongOutageWhatIsTooLateIsCountedAndTheRestArrives) {
  RetransmitRun run({.delay = 25ms});
  run.send_steadily(1s);
  run.eastward.wire.loss = run.westward.wire.loss = 1;
  run.send_steadily(1s);
  run.eastward.wire.loss = run.westward.wire.loss = 0;
  run.send_steadily(1s);
  const std::size_t missing = run.finish();
  EXPECT_EQ(run.east.dropped(DropReason::late), missing);
  EXPECT_GT(run.retransmitted(), 25U);
}

TEST(Retransmit, OnAFullLineItMakesNoStorm) {
  for (const Duration queue : {20ms, 80ms, 500ms}) {
    SCOPED_TRACE(queue.count());
    RetransmitRun run({.delay = 10ms, .bits_per_second = 2'500'000, .queue = queue});
    run.send_steadily(10s);
    const std::size_t missing = run.finish();
    // The line has room for 219 of the 285 frames of a second.
    EXPECT_LT(missing, run.sent / 4);
    EXPECT_LT(run.cost(), 1.25);
    EXPECT_EQ(run.counted(), missing);
  }
}

TEST(Retransmit, BehindAQueueOfOneFrameWhatIsLostIsStillCounted) {
  RetransmitRun run({.delay = 10ms, .bits_per_second = 2'500'000, .queue = 5ms});
  run.send_steadily(5s);
  const std::size_t missing = run.finish();
  EXPECT_LT(missing, run.sent / 4);
  EXPECT_EQ(run.counted(), missing);
}

TEST(Retransmit, WithBandwidthRetransmissionsKeepToTheRate) {
  RetransmitRun run({.loss = 0.02, .delay = 25ms, .bits_per_second = 4'200'000});
  run.eastward.link.best.line_limit = std::make_shared<link::BandwidthLimit>();
  run.eastward.link.best.line_limit->bits_per_second = 4'000'000;
  run.eastward.apply();
  run.latency_ms = 600;
  run.send_steadily(1s);
  run.lose_next(40);
  Duration longest_queue{};
  for (int datagram = 0; datagram < 600; ++datagram) {
    run.send_steadily(1ms);
    longest_queue = std::max(longest_queue, run.eastward.wire.busy_until - run.now);
  }
  EXPECT_EQ(run.finish(), 0U);
  EXPECT_LT(longest_queue, 20ms);  // the 40 frames would take 110 ms
}

TEST(Retransmit, AnUpgradeOfTheReceiverDeliversNothingTwiceAndLosesNothing) {
  RetransmitRun run({.loss = 0.05, .delay = 25ms});
  for (int upgrade = 0; upgrade < 10; ++upgrade) {
    run.send_steadily(130ms);
    retransmit::Receiver& receiver = run.westward.state->retransmit;
    receiver.restore(std::exchange(receiver, {}).snapshot());
  }
  EXPECT_EQ(run.finish(), 0U);
}

TEST(Retransmit, AnUpgradeOfTheSenderLosesNothingAndKeepsTheOrder) {
  RetransmitRun run({.loss = 0.03, .delay = 25ms});
  run.latency_ms = 400;
  for (int upgrade = 0; upgrade < 10; ++upgrade) {
    run.send_steadily(130ms);
    run.lose_next(2);
    run.send_batch(3);
    link::LinkSnapshot snapshot{.neighbours = {{.id = NeighbourId{2}}}};
    run.west.tx.enter()->save(snapshot);
    std::destroy_at(&run.west.tx);
    std::construct_at(&run.west.tx, "link tx", run.west.mailbox, run.west.kept.log);
    run.eastward.apply();
    run.west.tx.enter()->restore(snapshot, run.now);
  }
  EXPECT_EQ(run.finish(), 0U);
  EXPECT_TRUE(run.is_in_order());
}

TEST(Retransmit, ANeighbourThatGoesBackToAnEarlierVersionGetsNoProbes) {
  RetransmitRun run({.delay = 25ms});
  run.send_batch(1);
  run.renew_keys(run.eastward, link::Version::v2);
  EXPECT_EQ(run.finish(), 0U);
  EXPECT_EQ(run.eastward.wire.frames, 1U);
}

TEST(Retransmit, ASenderThatHasRestartedLosesOnlyWhatItKept) {
  RetransmitRun run({.loss = 0.02, .delay = 25ms});
  run.send_steadily(1s);
  run.lose_next(3);
  run.send_batch(3);
  run.west.tx.enter()->remove_neighbour(NeighbourId{2});
  run.eastward.apply();
  run.send_steadily(2s);
  EXPECT_THAT(run.finish(), testing::AllOf(testing::Ge(3U), testing::Le(5U)));
  EXPECT_EQ(run.east.rx.on_tick(run.now, run.east.batcher), Clock::time_point::max());
}

TEST(Retransmit, EachLinkOfAChainRecoversForItself) {
  RetransmitRun run({.loss = 0.02, .delay = 10ms});
  const DataWay& onward = run.extend({.loss = 0.02, .delay = 10ms});
  for (std::uint8_t number = 0; number < 250; ++number, run.run(4ms))
    run.send(run.eastward, {Blob(1000, number)}, {Protection::retransmit, false, 200},
             {.kind = Envelope::Kind::reply, .to = onward.to.id});
  run.run(1s);
  EXPECT_EQ(onward.to.arrivals.size(), 250U);
  EXPECT_TRUE(std::ranges::is_sorted(onward.to.arrivals, {}, &DataArrival::payload));
  EXPECT_GT(run.retransmitted(), 0U);
  EXPECT_GT(run.way(onward.to, run.east).state->traffic.read().retransmitted, 0U);
}

TEST(Retransmit, OlderNeighboursGetRepairOrNothing) {
  for (const auto& [version, protect] :
       {std::pair(link::Version::v2, Protection::repair), std::pair(link::Version::v1, Protection::none)}) {
    RetransmitRun run({}, 1, version);
    run.send_batch(1);
    ASSERT_EQ(run.finish(), 0U);
    EXPECT_EQ(run.east.arrivals[0].datagram.treatment.protect, protect);
  }
}

TEST(RetransmitFragments, TheBytesThatWaitAreBounded) {
  link::Reassembler records({.records = 1024, .timeout = 11s, .counts_only_with_end = true});
  const Blob last_byte_of_65536{0x80, 1, 0, 0, 0, 1, 0, 1, 0, 0, 0, 0, 0xff, 0xff, 7};
  for (std::uint32_t key = 0; key < 300; ++key)
    ASSERT_TRUE(records.reassemble(link::KeyId{key}, last_byte_of_65536, {}, [](Bytes /*record*/) {}));
  EXPECT_EQ(records.take_losses(), 300 - link::Reassembler::kMaxBytes / 65536);
}

TEST(RetransmitSender, AFaultyNeighbourThatAsksForEverythingGetsLittleMoreThanTheOriginals) {
  std::size_t kept = 0;
  retransmit::Sender sender(kept, 1);
  const Blob body(1400);
  const Blob all_missing(1000, 0xff);
  std::size_t extra = 0;
  Clock::time_point now{1h};
  for (int frame = 0; frame < 1000; ++frame, now += 1ms) {
    retransmit::Header header = sender.add(body, {}, 0, now + 10s, now);
    header.kind = retransmit::Kind::acknowledgement;
    sender.hear({header, all_missing}, SIZE_MAX, now,
                [&](const retransmit::Frame& sent) { extra += sent.body.size(); });
  }
  EXPECT_GT(extra, 0U);
  EXPECT_LT(extra, 1000 * body.size() * 40 / 100);
}

TEST(RetransmitSender, MemoryIsBoundedForEachNeighbourAndForAllAndIsFreedInTime) {
  std::size_t kept = 0;
  std::list<retransmit::Sender> senders;
  const Blob body(9000);
  const Clock::time_point now{1h};
  for (unsigned neighbour = 0; neighbour < 6; ++neighbour) {
    retransmit::Sender& sender = senders.emplace_back(kept, neighbour);
    for (int frame = 0; frame < 2000; ++frame) sender.add(body, {}, 0, now + 200ms, now);
    EXPECT_LT(sender.kept_bytes(), retransmit::Sender::kMaxBytes + 2 * body.size());
  }
  EXPECT_LT(kept, retransmit::Sender::kMaxInterfaceBytes + 7 * body.size());
  senders.pop_front();
  for (retransmit::Sender& sender : senders) sender.advance(now + 500ms, [](const retransmit::Frame& /*probe*/) {});
  EXPECT_LT(kept, 1'000'000U);
  for (retransmit::Sender& sender : senders) sender.advance(now + 11s, [](const retransmit::Frame& /*probe*/) {});
  EXPECT_EQ(kept, 0U);
}

}  // namespace
}  // namespace mesagate::test
