// Datagrams on their way from a LinkTx to a LinkRx, over a carrier in memory.
#include <gmock/gmock.h>

#include "drivers/link/link_rx.hpp"
#include "tests/support/fixtures.hpp"
#include "tests/support/memory_carrier.hpp"
#include "tests/support/one_lane.hpp"

namespace mesagate::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

class LinkData : public testing::Test {
 protected:
  static constexpr NeighbourId kNeighbour{1};

  LinkData() { batcher_.set_lane_picker(all_into(inbox_)); }

  /// The keys are the same in both directions, so what is sent to the neighbour can be received as if from it.
  link::TxPath make_path(link::Carrier& carrier, link::Version version = link::Version::latest) {
    const link::FrameKey key{link::KeyId{++last_key_}, Key::random(), version};
    const auto keys = std::make_shared<link::SessionKeys>(key, key);
    mailbox_.contents.enter()->keys[key.id] = {keys, neighbour_};
    mailbox_.keys_changed = true;
    return {.keys = keys, .carrier = &carrier, .endpoint = {at("192.0.2.2:7700")}, .frame_bytes = 1200};
  }
  void connect(const link::TxLink& link) { tx_.enter()->set_neighbour(kNeighbour, link, neighbour_); }

  void send(const std::vector<std::string>& payloads, Protection protect = Protection::none) {
    const Egress egress{.kind = Egress::Kind::to_neighbour,
                        .hops_left = 5,
                        .treatment = {protect},
                        .neighbour = kNeighbour,
                        .header = envelope_};
    TxBatch batch;
    for (const std::string& payload : payloads) batch.add(egress, egress.header, bytes_of(payload), 0);
    tx_.enter()->send(batch, Clock::now());
  }

  /// The payloads that these frames give.
  std::vector<std::string> receive(std::vector<MemoryCarrier::Sent> frames) {
    for (MemoryCarrier::Sent& frame : frames)
      rx_.accept({.size = frame.bytes.size(), .segment = frame.bytes.size()}, frame.bytes, batcher_);
    batcher_.flush();
    std::vector<std::string> payloads;
    while (const BatchPtr batch = inbox_.collect()) {
      for (const Datagram& datagram : batch->datagrams()) {
        EXPECT_THAT(envelope_, testing::ElementsAreArray(datagram.payload.first(envelope_.size())));
        payloads.emplace_back(text_of(datagram.payload.subspan(envelope_.size())));
      }
    }
    return payloads;
  }

  const Blob envelope_ = Envelope{.kind = Envelope::Kind::reply, .to = GatewayId{2}, .from = GatewayId{1}}.encode();
  std::uint32_t last_key_ = 0;
  KeptLog kept_;
  BufferPool pool_{100 * sizeof(Batch)};
  PoolCache cache_{pool_};
  PacketCounters counters_{kept_.log};
  Batcher batcher_{DriverId{2}, cache_, counters_};
  Inbox inbox_;

  MemoryCarrier carrier_;
  std::shared_ptr<link::NeighbourState> neighbour_ = std::make_shared<link::NeighbourState>();
  int wakeups_ = 0;
  link::Mailbox mailbox_{[this] { ++wakeups_; }};
  Monitor<link::LinkTx> tx_{"link tx", mailbox_, kept_.log};
  link::LinkRx rx_{mailbox_, tx_, kept_.log};
};

TEST_F(LinkData, ABatchReachesTheCarrierInOneCallAndArrivesWholeInEachVersion) {
  const std::vector<std::string> payloads{"one", "", std::string(3000, 'x'), "four"};
  for (const link::Version version : {link::Version::v1, link::Version::v2, link::Version::v3}) {
    connect({make_path(carrier_, version)});
    send(payloads);
    EXPECT_EQ(std::exchange(carrier_.data_calls, 0), 1);
    std::size_t records = 0;
    for (const MemoryCarrier::Sent& frame : carrier_.sent) {
      EXPECT_LE(frame.bytes.size(), 1200U);
      records += frame.records;
    }
    EXPECT_EQ(records, payloads.size());
    EXPECT_EQ(receive(carrier_.take()), payloads);
  }
}

TEST_F(LinkData, FramesCarryOnlyTheRoutesDscpAndClassesAreNotPackedTogether) {
  constexpr std::uint8_t kExpedited = 46 << 2U;
  connect({make_path(carrier_)});
  const Blob urgent = Envelope{.kind = Envelope::Kind::reply, .traffic_class = TrafficClass::high}.encode();
  const Egress plain{.kind = Egress::Kind::to_neighbour, .neighbour = kNeighbour};
  Egress marked = plain;
  marked.treatment.is_marked = true;
  TxBatch batch;
  batch.add(plain, envelope_, bytes_of("marked by its client"), kExpedited);
  batch.add(marked, envelope_, bytes_of("marked by its route"), kExpedited);
  batch.add(plain, envelope_, bytes_of("not marked"), 0);
  batch.add(plain, urgent, bytes_of("high"), 0);
  tx_.enter()->send(batch, Clock::now());
  std::vector<std::pair<int, int>> records_and_dscp;
  for (const MemoryCarrier::Sent& frame : carrier_.sent) records_and_dscp.emplace_back(frame.records, frame.dscp);
  EXPECT_THAT(records_and_dscp, ElementsAre(std::pair(2, 0), std::pair(1, 0), std::pair(1, 46)));
}

TEST_F(LinkData, ReplayedAndDamagedFramesAreCounted) {
  connect({make_path(carrier_)});
  send({"once"});
  std::vector<MemoryCarrier::Sent> frames(3, carrier_.sent.at(0));
  frames.back().bytes.back() ^= 1U;
  EXPECT_THAT(receive(frames), ElementsAre("once"));
  EXPECT_EQ(rx_.stats().dropped_for(DropReason::replayed), 1U);
  EXPECT_EQ(rx_.stats().dropped_for(DropReason::unauthenticated), 1U);
}

TEST_F(LinkData, DatagramsForANeighbourThatHasGoneAreCounted) {
  connect({make_path(carrier_)});
  tx_.enter()->remove_neighbour(kNeighbour);
  send({"one", "two"});
  EXPECT_THAT(carrier_.sent, IsEmpty());
  EXPECT_EQ(tx_.enter()->stats().dropped_for(DropReason::no_path), 2U);
}

TEST_F(LinkData, EachCopyTakesTheCarrierOfItsOwnPathAndOnlyTheFirstToArriveIsDelivered) {
  MemoryCarrier other;
  connect({make_path(carrier_), make_path(other)});
  send({"call"}, Protection::duplicate);
  EXPECT_EQ(carrier_.sent.at(0).records, 1);
  EXPECT_EQ(other.sent.at(0).records, 0);
  EXPECT_THAT(receive(other.take()), ElementsAre("call"));
  EXPECT_THAT(receive(carrier_.take()), IsEmpty());
}

TEST_F(LinkData, ANeighbourOfVersionOneGetsProtectedDatagramsPlain) {
  connect({make_path(carrier_, link::Version::v1)});
  send({"call"}, Protection::duplicate);
  EXPECT_THAT(carrier_.sent, SizeIs(1));
  EXPECT_THAT(receive(carrier_.take()), ElementsAre("call"));
}

TEST_F(LinkData, AnOpenBlockOfRepairWakesTheReaderOnceToTimeItsParity) {
  connect({make_path(carrier_)});
  send({"one", "two"}, Protection::repair);
  EXPECT_EQ(wakeups_, 1);
  const Clock::time_point due = mailbox_.tx_due;
  ASSERT_NE(due, Clock::time_point::max());
  EXPECT_EQ(rx_.on_tick(due, batcher_), Clock::time_point::max());
  EXPECT_THAT(receive(carrier_.take()), ElementsAre("one", "two"));
}

}  // namespace
}  // namespace mesagate::test
