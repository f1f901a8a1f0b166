// Routes with `server_name`, in a lane on a virtual clock.
#include "tests/quic/support.hpp"

namespace mesagate::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

class ServerNameTest : public QuicTest {
 protected:
  static constexpr const char* kShopAndRest = R"(routes:
    - {from: in, server_name: shop.test, to: 192.0.2.1:1}
    - {from: in, to: 192.0.2.1:9})";

  /// The port of the host that a new client with this name reaches, or 0.
  int port_for(std::string_view name, const std::string& ip = "198.51.100.1") {
    const auto sent = request(new_client(ip), hello(name));
    return sent.empty() ? 0 : sent.front().egress.remote.port;
  }

  const Blob long_hello_ = client_hello("shop.test", 1500);
  const std::string first_half_ = text(initial_packet(crypto_frame(long_hello_, 0, 800)));
  const std::string second_half_ = text(initial_packet(crypto_frame(long_hello_, 800)));
};

TEST_F(ServerNameTest, TheMostSpecificNameWins) {
  configure(R"(routes:
    - {from: in, to: 192.0.2.1:9}
    - {from: in, server_name: "*.test", to: 192.0.2.1:1}
    - {from: in, server_name: ["*.Shop.test", other.example], to: 192.0.2.1:2}
    - {from: in, server_name: WWW.shop.test., to: 192.0.2.1:3})");
  EXPECT_EQ(port_for("www.SHOP.test"), 3);
  EXPECT_EQ(port_for("a.www.shop.test"), 2);
  EXPECT_EQ(port_for("other.example"), 2);
  EXPECT_EQ(port_for("shop.test"), 1);
  EXPECT_EQ(port_for("myshop.test"), 1);
  EXPECT_EQ(port_for("test"), 9);
  EXPECT_EQ(port_for(""), 9);
  EXPECT_THAT(receivers(request(new_client(), "not QUIC")), ElementsAre("192.0.2.1:9"));
  EXPECT_EQ(forwarder_.events(), (EventCounts{{"quic.server_names.found", 6}, {"quic.server_names.absent", 2}}));
}

TEST_F(ServerNameTest, TheSourceCountsBeforeTheName) {
  configure(R"(routes:
    - {from: in, server_name: [public.test, both.test], to: 192.0.2.1:1}
    - {from: in, source: 10.0.0.0/8, server_name: [inner.test, "*.both.test", both.test], to: 192.0.2.1:2}
    - {from: in, source: 10.6.6.6, to: 192.0.2.1:3})");
  EXPECT_EQ(port_for("inner.test", "10.0.0.1"), 2);
  EXPECT_EQ(port_for("both.test", "10.0.0.1"), 2);
  EXPECT_EQ(port_for("public.test", "10.0.0.1"), 1);
  EXPECT_EQ(port_for("inner.test"), 0);
  EXPECT_EQ(dropped(DropReason::no_route), 1U);
  EXPECT_EQ(port_for("inner.test", "10.6.6.6"), 3);
  EXPECT_THAT(receivers(request(new_client("10.6.6.6"), first_half_)), ElementsAre("192.0.2.1:3"));
}

TEST_F(ServerNameTest, DatagramsWaitForTheNameAndThenLeaveInOrder) {
  configure(kShopAndRest);
  const std::string client = new_client();
  const std::string early_data = text(long_packet(1));
  EXPECT_THAT(request(client, second_half_), IsEmpty());
  EXPECT_THAT(request(client, early_data), IsEmpty());
  EXPECT_EQ(forwarder_.stats().queued, 2U);
  EXPECT_THAT(wait(3s), IsEmpty());

  // Another client's datagram splits the batch into several runs.
  driver_.receive_from_client(at(client), front_, first_half_);
  driver_.receive_from_client(at(new_client()), front_, first_half_);
  driver_.receive_from_client(at(client), front_, "last");
  const auto sent = pump();
  EXPECT_THAT(payloads(sent), ElementsAre(second_half_, early_data, first_half_, "last"));
  EXPECT_THAT(receivers(sent), testing::Each("192.0.2.1:1"));
  EXPECT_EQ(forwarder_.stats().queued, 1U);
  EXPECT_THAT(receivers(request(client, "later")), ElementsAre("192.0.2.1:1"));
  EXPECT_THAT(receivers(reply(sent.at(0).egress)), ElementsAre(client));
}

TEST_F(ServerNameTest, AHelloThatStaysIncompleteHasNoName) {
  configure(kShopAndRest);
  request(new_client(), first_half_);
  EXPECT_THAT(receivers(wait(HelloBuffer::kLongestWait)), ElementsAre("192.0.2.1:9"));
  EXPECT_EQ(forwarder_.events().of("quic.server_names.incomplete"), 1U);
  EXPECT_EQ(forwarder_.stats().queued, 0U);
}

TEST_F(ServerNameTest, OneFlowCanHoldOnlySoMuch) {
  configure(kShopAndRest);
  const std::string client = new_client();
  for (int count = 0; count < 100; ++count) request(client, first_half_);
  const auto sent = request(client, second_half_);
  EXPECT_THAT(receivers(sent), testing::Each("192.0.2.1:1"));
  EXPECT_LE((sent.size() - 1) * 1200, HelloBuffer::kMaxFlowBytes);
  EXPECT_EQ(sent.size() + dropped(DropReason::reassembly), 101U);
}

TEST_F(ServerNameTest, AFloodOfIncompleteHellosIsBoundedAndKeepsNobodyOut) {
  configure(kShopAndRest);
  constexpr std::size_t kFlood = 4000;
  for (std::size_t count = 0; count < kFlood; ++count) request(new_client(), first_half_);
  EXPECT_LE(forwarder_.stats().queued * 1200, HelloBuffer::kMaxBytes);
  EXPECT_EQ(forwarder_.stats().queued + dropped(DropReason::reassembly), kFlood);
  EXPECT_EQ(driver_.open_upstreams(), 0U);
  const std::string client = new_client();
  request(client, first_half_);
  EXPECT_THAT(receivers(request(client, second_half_)), ElementsAre("192.0.2.1:1", "192.0.2.1:1"));

  forwarder_.drop_held();
  EXPECT_EQ(forwarder_.stats().queued, 0U);
  EXPECT_EQ(dropped(DropReason::reassembly) + dropped(DropReason::closed), kFlood);
}

TEST_F(ServerNameTest, AReloadRoutesALiveFlowByItsName) {
  configure(kShopAndRest);
  const std::string client = new_client();
  const UpstreamId socket = request(client, hello("shop.test")).at(0).egress.upstream;
  configure("routes: [{from: in, server_name: '*.test', to: 192.0.2.1:1}, {from: in, to: 192.0.2.1:9}]");
  EXPECT_EQ(egress_of(client).upstream, socket);
  configure("routes: [{from: in, server_name: a.test, to: 192.0.2.1:1}, {from: in, to: 192.0.2.1:9}]");
  EXPECT_EQ(egress_of(client).remote.port, 9);
}

TEST_F(ServerNameTest, AHelloThatWaitsDoesNotReachTheHostsOfARouteThatHasTurnedToDns) {
  configure(kShopAndRest);
  EXPECT_THAT(request(new_client(), first_half_), IsEmpty());
  configure("routes: {from: in, to: 192.0.2.1:53, protocol: dns}");
  EXPECT_THAT(wait(1min), IsEmpty());
  EXPECT_EQ(dropped(DropReason::not_a_query), 1U);
}

TEST_F(ServerNameTest, AFlowFromBeforeNamesWereReadStaysWithItsNetwork) {
  configure("routes: {from: in, to: 192.0.2.1:1}");
  const std::string client = new_client();
  const UpstreamId socket = request(client, hello("shop.test")).at(0).egress.upstream;
  EXPECT_EQ(forwarder_.events(), EventCounts{});
  configure(kShopAndRest);
  EXPECT_EQ(egress_of(client).upstream, socket);
  configure("routes: {from: in, source: 10.0.0.0/8, server_name: shop.test, to: 192.0.2.1:1}");
  EXPECT_THAT(request(client), IsEmpty());
}

TEST_F(ServerNameTest, TheRouteOfTheNameAppliesItsRateLimit) {
  configure("routes: {from: in, server_name: shop.test, to: 192.0.2.1:1, rate_limit: 1/h}");
  EXPECT_EQ(port_for("shop.test"), 1);
  EXPECT_EQ(port_for("shop.test"), 0);
  EXPECT_EQ(dropped(DropReason::rate_limit), 1U);
}

TEST_F(ServerNameTest, MoreHeldDatagramsThanABatchHasTakeTurnsAtTheHosts) {
  configure(R"(networks: {all: {balance: per-datagram, hosts: [192.0.2.1:8, 192.0.2.1:9]}}
routes: [{from: in, server_name: shop.test, to: 192.0.2.1:1}, {from: in, to: all}])");
  const std::string client = new_client();
  request(client, text(long_packet(1)));
  for (int count = 0; count < 250; ++count) request(client, "x");
  EXPECT_THAT(wait(HelloBuffer::kLongestWait), testing::SizeIs(251));
}

TEST_F(ServerNameTest, AnExceptionToABanHoldsForItsOwnNameAlone) {
  configure(R"(routes:
    - {from: in, source: 10.0.5.0/24, deny: true}
    - {from: in, source: 10.0.5.1, server_name: shop.test, to: 192.0.2.1:1}
    - {from: in, source: 10.0.5.0/24, server_name: same.test, to: 192.0.2.1:2}
    - {from: in, server_name: other.test, to: 192.0.2.1:3}
    - {from: in, to: 192.0.2.1:9})");
  EXPECT_EQ(port_for("shop.test", "10.0.5.1"), 1);
  for (const char* name : {"same.test", "other.test", ""}) EXPECT_EQ(port_for(name, "10.0.5.1"), 0) << name;
  request(new_client("10.0.5.2"), first_half_);
  EXPECT_EQ(std::pair(dropped(DropReason::denied), forwarder_.stats().queued), std::pair(4UL, 0UL));
}

TEST_F(ServerNameTest, EachRouteOfAPortHasItsOwnBucket) {
  configure(R"(routes:
    - {from: in, server_name: shop.test, to: 192.0.2.1:1, rate_limit: 1/h}
    - {from: in, to: 192.0.2.1:9, rate_limit: 10/100ms})");
  for (int turn = 0; turn < 5; ++turn) {
    EXPECT_EQ(port_for("shop.test"), turn == 0 ? 1 : 0);
    EXPECT_EQ(port_for(""), 9);
    wait(200ms);
  }
}

TEST_F(ServerNameTest, NoMoreIsHeldThanAllRoutesTogetherWouldTake) {
  configure(R"(routes:
    - {from: in, server_name: shop.test, to: 192.0.2.1:1, rate_limit: 2/h}
    - {from: in, to: 192.0.2.1:9, rate_limit: 3/h}
    - {from: in, source: 10.0.0.1, server_name: inner.test, to: 192.0.2.1:2})");
  for (int count = 0; count < 20; ++count) request(new_client(), first_half_);
  EXPECT_EQ(std::pair(forwarder_.stats().queued, dropped(DropReason::rate_limit)), std::pair(5UL, 15UL));
  for (int count = 0; count < 20; ++count) request(new_client("10.0.0.1"), first_half_);
  EXPECT_EQ(forwarder_.stats().queued, 25U);
}

TEST_F(ServerNameTest, ARouteWithManyNamesAndSourcesMatchesLikeAnyOther) {
  std::string names = "'*.wild.test'";
  std::string sources = "11.0.0.0/8";
  for (int number = 0; number < 100; ++number) {
    names += fmt::format(", n{}.test", number);
    sources += fmt::format(", 10.0.{}.0/24", number);
  }
  configure(fmt::format(R"(routes:
    - {{from: in, source: [{}], server_name: [{}], to: 192.0.2.1:1}}
    - {{from: in, source: [10.0.7.7, 10.0.0.0/8], server_name: n7.test, to: 192.0.2.1:2}})",
                        sources, names));
  EXPECT_EQ(port_for("n7.test", "10.0.7.1"), 1);
  EXPECT_EQ(port_for("a.wild.test", "11.0.0.1"), 1);
  EXPECT_EQ(port_for("n7.test", "10.0.7.7"), 2);
  EXPECT_EQ(port_for("n7.test", "10.0.200.1"), 2);
  EXPECT_EQ(port_for("n8.test", "10.0.200.1"), 0);
}

}  // namespace
}  // namespace mesagate::test
