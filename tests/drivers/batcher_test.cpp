#include "drivers/udp/batcher.hpp"

#include <gtest/gtest.h>

#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

class Packing : public testing::Test {
 protected:
  Packing() {
    auto lanes = std::make_shared<LaneMap>();
    lanes->inboxes.at(LaneId{TrafficClass::high}.index()) = &high_;
    lanes->inboxes.at(LaneId{TrafficClass::low}.index()) = &low_;
    batcher_.set_lane_picker({lanes, SourceClasses({std::make_shared<SourceClasses::List>(SourceClasses::Sources{
                                                       {parse_prefix("10.0.0.1"), TrafficClass::high}})},
                                                   TrafficClass::low)});
  }

  /// One datagram in each round.
  std::uint64_t shed_of(std::string_view client, int count, Clock::time_point now) {
    const std::uint64_t before = counters_.read().dropped_for(DropReason::overload);
    batcher_.set_time(now);
    for (int sent = 0; sent < count; ++sent, batcher_.end_round()) batcher_.add({.remote = at(client)});
    return counters_.read().dropped_for(DropReason::overload) - before;
  }

  static std::size_t drain(Inbox& inbox) {
    std::size_t count = 0;
    while (const BatchPtr batch = inbox.collect()) count += batch->datagrams().size();
    return count;
  }

  const Clock::time_point start_{1h};
  KeptLog kept_;
  BufferPool pool_{100 * sizeof(Batch)};
  PoolCache cache_{pool_};
  capture::Tap tap_;
  PacketCounters counters_{kept_.log, capture::TapPoint(&tap_)};
  Batcher batcher_{DriverId{2}, cache_, counters_};
  Inbox high_;
  Inbox low_;
};

TEST_F(Packing, ShedsALowerClassOnlyWhileAHigherOneHasTraffic) {
  EXPECT_EQ(shed_of("10.0.0.2:1", 40, start_), 0U);
  EXPECT_EQ(shed_of("10.0.0.1:1", 40, start_), 0U);
  EXPECT_EQ(shed_of("10.0.0.2:1", 5, start_), 5U);
  EXPECT_EQ(shed_of("10.0.0.2:1", 5, start_ + 1s), 0U);
  EXPECT_EQ(drain(high_), 40U);
  EXPECT_EQ(drain(low_), 45U);
}

TEST_F(Packing, ALowerLaneThatIsBehindGetsFullBatchesBeforeAnythingIsShed) {
  shed_of("10.0.0.1:1", 1, start_);
  EXPECT_EQ(shed_of("10.0.0.2:1", 3000, start_), 0U);
  std::size_t passed = drain(low_);
  batcher_.end_round();
  passed += drain(low_);
  EXPECT_EQ(passed, 3000U);
  EXPECT_EQ(drain(high_), 1U);
}

TEST_F(Packing, ShowsCapturesWhatItSheds) {
  const auto id = tap_.begin({.clients = ClientFilter::parse("192.0.2.1")});
  ASSERT_TRUE(id);
  shed_of("10.0.0.1:1", 1, start_);
  const std::uint64_t shed = shed_of("192.0.2.1:1", 5000, start_);
  Blob records;
  const capture::Tap::Counts counts = tap_.end(id.value_or(0), records).counts;
  EXPECT_GT(shed, 0U);
  EXPECT_EQ(counts.captured, shed);
  EXPECT_EQ(counts.skipped, 0U);
  batcher_.flush();
  drain(high_);
  drain(low_);
}

}  // namespace
}  // namespace mesagate::test
