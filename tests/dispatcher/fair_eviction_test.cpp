// The source that holds most sessions gives way first.
#include "tests/dispatcher/support.hpp"

namespace mesagate::test {
namespace {

using testing::IsEmpty;
using testing::SizeIs;

class FairEviction : public ForwarderTest {
 protected:
  using Clients = std::vector<std::string>;
  using Upstreams = std::vector<UpstreamId>;

  /// The pattern has a place for each client's number.
  static Clients clients(const std::string& pattern, int count) {
    Clients all;
    for (int number = 1; number <= count; ++number) all.push_back(fmt::format(fmt::runtime(pattern), number));
    return all;
  }

  /// Each sends once. Returns the sockets of those that have got through.
  Upstreams send(const Clients& all) {
    Upstreams upstreams;
    for (const std::string& client : all) {
      for (const MemoryDriver::Sent& sent : entry_ != GatewayId{} ? request_over_link(client) : request(client))
        upstreams.push_back(sent.egress.upstream);
      pass(10us);
    }
    return upstreams;
  }

  std::vector<MemoryDriver::Sent> request_over_link(const std::string& client) {
    const Envelope envelope{.to = router_.self(),
                            .from = entry_,
                            .flow = SessionId{1},
                            .network = network_id("game"),
                            .idle = 600s,
                            .client = at(client),
                            .local = front_};
    driver_.receive({.kind = Datagram::Kind::from_link, .hops = 1}, std::string(text_of(envelope.encode())) + "move");
    return pump();
  }

  /// They begin one by one, and keep sending until they are protected for half a minute.
  Upstreams keep_busy(const Clients& all) {
    for (auto last = all.begin(); last != all.end(); pass(10ms)) send(Clients(all.begin(), ++last));
    for (Duration gap = 10ms; gap < 10s; pass(gap), gap *= 2) send(all);
    return send(all);
  }

  void forged_flood() {
    for (int block = 0; block < 8; ++block) send(clients(fmt::format("10.9.{}.{{}}:1", block), 250));
  }

  [[nodiscard]] std::uint64_t evicted() const { return forwarder_.events().of("sessions_evicted"); }

  void expect_to_give_way(const Clients& busy) {
    const std::size_t held = keep_busy(busy).size();
    const Clients newcomers = clients("198.51.100.{}:1", 20);
    const Upstreams first = send(newcomers);
    EXPECT_THAT(first, SizeIs(20));
    const std::uint64_t before = evicted();
    EXPECT_THAT(send(busy), SizeIs(held - 20));
    EXPECT_EQ(send(newcomers), first);
    EXPECT_EQ(evicted(), before) << "its own new flows displace nobody";
  }

  const std::string plain_ = "limits: {sessions: 128}\nroutes: {from: in, to: 192.0.2.9:53, idle: 1h}";
  GatewayId entry_{};  // if it is set, the clients are that gateway's
};

TEST_F(FairEviction, ABusyAddressGivesWayToNewcomers) {
  configure(plain_);
  expect_to_give_way(clients("10.0.0.1:{}", 128));
  EXPECT_EQ(evicted(), 20U);
}

TEST_F(FairEviction, ItGivesWayWhenTheKernelRefusesSockets) {
  configure("routes: {from: in, to: 192.0.2.9:53, idle: 1h}");
  budget_.descriptors.set_limit(200);
  driver_.limit_upstreams(128);
  expect_to_give_way(clients("10.0.0.1:{}", 128));
}

TEST_F(FairEviction, ItGivesWayAtAnExit) {
  entry_ = GatewayId{7};
  forwarder_.tx_queues().attach(kExitDriver, driver_);
  configure("limits: {sessions: 128}\nnetworks: {game: {hosts: 192.0.2.9:1}}\nroutes: {from: in, to: game}");
  MeshFib fib{.names = {{entry_, "entry"}}};
  fib.next_hops[entry_] = first_neighbour_of(kDriver);
  router_.table().enter()->swap(fib);
  expect_to_give_way(clients("10.0.0.1:{}", 128));
}

TEST_F(FairEviction, AnIpv6SubnetIsOneSource) {
  configure(plain_);
  expect_to_give_way(clients("[2001:db8::{}]:1", 128));
}

TEST_F(FairEviction, SourceBitsSayWhatASourceIsEvenForSessionsFromBefore) {
  configure(plain_);
  const Clients busy = clients("10.0.0.{}:1", 128);
  keep_busy(busy);
  EXPECT_THAT(request("198.51.100.1:1"), IsEmpty());
  configure(R"(limits: {sessions: 128}
routes: [{from: in, to: 192.0.2.9:53, idle: 1h},
         {from: in, source: 10.0.0.0/8, to: 192.0.2.9:53, idle: 1h, source_bits: {ipv4: 24}}])");
  expect_to_give_way(busy);
}

TEST_F(FairEviction, SeveralSourcesThatFillTheTableTogetherGiveWay) {
  configure(plain_);
  Clients busy;
  for (int flow = 0; flow < 128; ++flow) busy.push_back(fmt::format("10.0.0.{}:{}", flow % 8 + 1, flow + 1));
  ASSERT_THAT(keep_busy(busy), SizeIs(128));
  const Clients newcomers = clients("198.51.100.{}:1", 20);
  const Upstreams first = send(newcomers);
  EXPECT_THAT(first, SizeIs(20));
  EXPECT_EQ(send(newcomers), first);
}

TEST_F(FairEviction, TwoSourcesComeToAboutEqualSharesAndThenLeaveEachOtherAlone) {
  configure(plain_);
  const Clients early = clients("10.0.0.1:{}", 128);
  keep_busy(early);
  const Clients late = clients("10.0.0.2:{}", 128);
  for (auto last = late.begin(); last != late.end(); pass(10ms)) send(Clients(late.begin(), ++last));
  const std::uint64_t before = evicted();
  send(late);
  const std::size_t kept = send(early).size();
  EXPECT_GE(kept, 60U);
  EXPECT_LE(kept, 68U);
  EXPECT_EQ(evicted(), before);
}

TEST_F(FairEviction, AForgedFloodEndsNoSessionOfAnAddressWithAFairShare) {
  configure(plain_);
  const Clients players = clients("10.0.0.1:{}", 28);
  const Upstreams before = keep_busy(players);
  forged_flood();
  EXPECT_EQ(send(players), before);
}

TEST_F(FairEviction, AForgedFloodLeavesTheLargestSourceAQuarter) {
  configure(plain_);
  const Clients players = clients("10.0.0.1:{}", 128);
  keep_busy(players);
  forged_flood();
  const auto has_session = [&](const std::string& client) {
    return forwarder_.sessions().find(Flow{kDriver, at(client), front_}) != nullptr;
  };
  EXPECT_GE(std::count_if(players.begin(), players.end(), has_session), 30);
}

TEST_F(FairEviction, ItsLaneMakesRoomForTheNewcomersOfAnother) {
  configure(plain_);
  Forwarder other{LaneId{TrafficClass::high}, {router_, budget_, kept_.log}};
  other.tx_queues().attach(kDriver, driver_);
  const auto send_to_other = [&](const Clients& all) {
    Upstreams upstreams;
    for (const std::string& client : all) {
      driver_.receive_from_client(at(client), front_, "request");
      driver_.deliver();
      other.forward(*inbox_.collect(), now_);
      upstreams.push_back(driver_.take_sent().at(0).egress.upstream);
      pass(1ms);
    }
    return upstreams;
  };
  const Clients busy = clients("10.0.0.1:{}", 128);
  const std::size_t held = keep_busy(busy).size();
  EXPECT_EQ(held, 119U) << "it is kept out of the last sixteenth";
  const Clients newcomers = clients("198.51.100.{}:1", 40);
  const Upstreams first = send_to_other(newcomers);
  EXPECT_THAT(send(busy), SizeIs(held - 40));
  EXPECT_EQ(send_to_other(newcomers), first);
  EXPECT_EQ(evicted(), 40U);
}

}  // namespace
}  // namespace mesagate::test
