#include <gtest/gtest.h>

#include "packet/packet_counters.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

class Tapping : public testing::Test {
 protected:
  capture::Tap::CaptureId begin(const capture::Selection& selection = {}) {
    const auto id = tap_.begin(selection).value();
    EXPECT_TRUE(counters_.tap.is_on());
    return id;
  }

  /// Ends the capture, and gives each packet as its payload and its reason.
  std::vector<std::string> end(capture::Tap::CaptureId id) {
    Blob records;
    skipped_ = tap_.end(id, records).counts.skipped;
    std::vector<std::string> packets;
    Bytes rest = records;
    while (const auto record = capture::take_record(rest)) {
      const auto& packet = std::get<capture::PacketRecord>(*record);
      packets.push_back(fmt::format("{}:{}", text_of(packet.payload), packet.drop_reason));
    }
    return packets;
  }

  KeptLog kept_;
  capture::Tap tap_;
  PacketCounters counters_{kept_.log, capture::TapPoint(&tap_)};
  std::uint64_t skipped_ = 0;
};

TEST_F(Tapping, IsOnOnlyWhileACaptureRuns) {
  EXPECT_FALSE(counters_.tap.is_on());
  end(begin());
  EXPECT_FALSE(counters_.tap.is_on());
}

TEST_F(Tapping, CountsWhatAFullBufferHasNoRoomFor) {
  const auto id = begin();
  const Blob payload(60000);
  for (int sent = 0; sent < 200; ++sent) counters_.tap.write({.payload = payload});
  const std::size_t captured = end(id).size();
  EXPECT_EQ(captured, capture::Tap::kBufferBytes / payload.size());
  EXPECT_EQ(captured + skipped_, 200U);
  EXPECT_EQ(tap_.totals().skipped, skipped_);
}

TEST_F(Tapping, CountsADropWhoseBytesAreGone) {
  const auto id = begin({.only_dropped = true});
  counters_.drop(DropReason::reassembly, 3, {});
  counters_.drop(DropReason::closed, Datagram{}, {});
  EXPECT_TRUE(end(id).empty());
  EXPECT_EQ(skipped_, 4U);
}

TEST_F(Tapping, CountsWhatMayBeTheChosenClients) {
  const auto id = begin({.clients = ClientFilter::parse("10.0.0.0/8")});
  counters_.tap.write({.client = at("10.0.0.1:1"), .payload = bytes_of("ours")});
  counters_.tap.write({.client = at("192.0.2.1:1"), .payload = bytes_of("another's")});
  counters_.tap.write({.payload = bytes_of("anyone's")});
  EXPECT_EQ(end(id), std::vector<std::string>{"ours:"});
  EXPECT_EQ(skipped_, 1U);
}

TEST_F(Tapping, MarksTheVeryDatagramThatIsDroppedAmongEqualOnes) {
  const auto id = begin();
  const Bytes bytes = bytes_of("aa");
  const std::array batch{Datagram{bytes.first(1)}, Datagram{bytes.last(1)}};
  for (const Datagram& datagram : batch)
    counters_.tap.arrivals().push_back({counters_.tap.describe({}, datagram), datagram});
  counters_.drop(DropReason::rate_limit, batch[1], {});
  for (const auto& arrival : counters_.tap.arrivals()) counters_.tap.add(arrival.packet);
  counters_.tap.commit();
  EXPECT_EQ(end(id), (std::vector<std::string>{"a:", "a:rate_limit"}));
}

TEST_F(Tapping, RemembersABoundedNumberOfFlowsInTransit) {
  const auto id = begin();
  const auto most = static_cast<SessionId>(capture::Tap::kMostTransitFlows);
  for (std::uint64_t flow = 0; flow <= capture::Tap::kMostTransitFlows; ++flow) tap_.remember({}, SessionId{flow}, {});
  EXPECT_FALSE(tap_.recall({}, SessionId{0}));
  EXPECT_TRUE(tap_.recall({}, most));
  end(id);
  EXPECT_FALSE(tap_.recall({}, most));
}

}  // namespace
}  // namespace mesagate::test
