// `balance: quic`, in a lane on a virtual clock. The tests play the hosts.
#include "tests/quic/support.hpp"

namespace mesagate::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

class QuicBalanceTest : public QuicTest {
 protected:
  static constexpr const char* kPlainRoute = "{from: in, to: web}";
  static constexpr const char* kNameAndRest =
      "[{from: in, server_name: shop.test, to: web}, {from: in, to: 192.0.2.9:9}]";

  void configure_web(const std::string& routes = kPlainRoute,
                     const std::string& hosts = "[192.0.2.1:1, 192.0.2.2:2, 192.0.2.3:3]") {
    configure("networks: {web: {balance: quic, hosts: " + hosts + "}}\nroutes: " + routes);
  }

  /// A packet with a short header. Its last bytes are all `ending`.
  static std::string packet(const std::string& id, char ending = 'c', std::size_t size = 100) {
    return ("@" + id + std::string(size, ending)).substr(0, size);
  }
  static std::string reset(char token, std::size_t size = 60) { return packet("noise", token, size); }

  /// Makes a connection whose server chooses this id, and returns the way to that server.
  Egress connect(const std::string& id, const std::string& client) {
    Egress egress = request(client, hello("shop.test")).at(0).egress;
    reply(egress, text(long_packet(3, "", "id of a retry")));
    reply(egress, text(long_packet(2, "", id)));
    return egress;
  }

  void expect_counts_to_add_up(std::size_t received, std::size_t sent) const {
    const PacketStats stats = forwarder_.stats();
    EXPECT_EQ(received + stats.copied, sent + stats.queued + stats.all_dropped());
  }

  const std::string client_ = new_client();
};

TEST_F(QuicBalanceTest, NewConnectionsTakeTurnsAndKnownIdsLeadBack) {
  configure_web();
  const std::vector<std::string> ids{"four", "eight id", "a twenty-byte long id"};
  std::vector<std::string> hosts;
  hosts.reserve(ids.size());
  for (const std::string& id : ids) hosts.push_back(connect(id.substr(0, 20), new_client()).remote.to_string());
  EXPECT_THAT(hosts, ElementsAre("192.0.2.1:1", "192.0.2.2:2", "192.0.2.3:3"));
  for (const std::size_t index : {2U, 0U, 1U})
    EXPECT_THAT(receivers(request(new_client("203.0.113.1"), packet(ids[index]))), ElementsAre(hosts[index]));
  EXPECT_EQ(forwarder_.events(), (EventCounts{{"quic.migrations.connection_id", 3}}));
}

TEST_F(QuicBalanceTest, AnIdIsKnownUntilTheLastSessionOfItsConnectionEnds) {
  configure_web();
  connect("eight id", client_);
  for (int move = 0; move < 3; ++move) {
    wait(40s);
    EXPECT_THAT(request(new_client(), packet("eight id")), SizeIs(1));
  }
  wait(61s);
  EXPECT_THAT(request(new_client(), packet("eight id")), SizeIs(3));
}

TEST_F(QuicBalanceTest, AForgedPacketTakesNoReplies) {
  configure_web();
  const Egress live = connect("eight id", client_);
  const Egress forged = request(new_client("203.0.113.66"), packet("eight id")).at(0).egress;
  EXPECT_NE(forged.upstream, live.upstream);
  EXPECT_THAT(receivers(reply(live)), ElementsAre(client_));
  EXPECT_EQ(egress_of(client_).upstream, live.upstream);
}

TEST_F(QuicBalanceTest, ASearchKeepsTheHostThatAnswersAndItsSocket) {
  configure_web();
  const auto offers = request(client_, packet("unknown"));
  ASSERT_THAT(receivers(offers), ElementsAre("192.0.2.1:1", "192.0.2.2:2", "192.0.2.3:3"));
  const std::string answer = packet("", 'a', 300);
  const auto repeat = reply(offers[1].egress, answer);
  EXPECT_THAT(receivers(repeat), ElementsAre("192.0.2.2:2"));
  EXPECT_THAT(payloads(repeat), ElementsAre(packet("unknown")));
  expect_counts_to_add_up(2, 4);

  const auto released = wait(AnswerJudge::kPause);
  EXPECT_THAT(receivers(released), ElementsAre(client_));
  EXPECT_THAT(payloads(released), ElementsAre(answer));
  expect_counts_to_add_up(2, 5);
  EXPECT_EQ(egress_of(client_).upstream, offers[1].egress.upstream);
  EXPECT_THAT(reply(offers[0].egress, reset('r')), IsEmpty());
  EXPECT_EQ(driver_.open_upstreams(), 1U);
  EXPECT_EQ(forwarder_.events(), (EventCounts{{"quic.migrations.search", 1}}));
  wait(61s);
  wait(LingeringSockets::kLinger);
  EXPECT_EQ(driver_.open_upstreams(), 0U);
  EXPECT_EQ(budget_.sessions.used(), 0U);
}

TEST_F(QuicBalanceTest, TwoDifferentAnswersWinAtOnce) {
  configure_web();
  const auto offers = request(client_, packet("unknown"));
  reply(offers.at(2).egress, packet("", 'a', 30));
  EXPECT_THAT(payloads(reply(offers[2].egress, packet("", 'b', 30))),
              ElementsAre(packet("", 'a', 30), packet("", 'b', 30)));
}

TEST_F(QuicBalanceTest, NoStatelessResetReachesTheClient) {
  configure_web(kPlainRoute, "[192.0.2.1:1, 192.0.2.2:2, 192.0.2.3:3, 192.0.2.4:4, 192.0.2.5:5]");
  const auto offers = request(client_, packet("unknown"));
  // The first sends resets that are too long, and answers the duplicate. The second limits its rate. The next two do
  // both, but share their key.
  reply(offers.at(0).egress, reset('1', 200));
  reply(offers[0].egress, reset('1', 250));
  reply(offers[1].egress, reset('2'));
  reply(offers[2].egress, reset('3', 200));
  reply(offers[3].egress, reset('3', 200));
  EXPECT_THAT(wait(1s), IsEmpty());

  const auto again = request(client_, packet("unknown", 'd'));
  ASSERT_THAT(receivers(again), ElementsAre("192.0.2.2:2", "192.0.2.5:5"));
  reply(again[0].egress, reset('2'));
  reply(again[1].egress, packet("", 'a', 300));
  EXPECT_THAT(payloads(wait(1s)), ElementsAre(packet("", 'a', 300)));
  EXPECT_EQ(dropped(DropReason::unwanted_reply), 6U);
  EXPECT_EQ(egress_of(client_).remote.port, 5);
}

TEST_F(QuicBalanceTest, ASlowHostGetsMoreTimeToShowThatItResets) {
  configure_web();
  const auto offers = request(client_, packet("unknown"));
  wait(200ms);
  reply(offers.at(0).egress, reset('1', 200));
  EXPECT_THAT(wait(250ms), IsEmpty());
  reply(offers[0].egress, reset('1', 200));
  EXPECT_THAT(wait(2s), IsEmpty());
  EXPECT_EQ(forwarder_.events(), (EventCounts{{"quic.migrations.not_found", 1}}));
  EXPECT_EQ(driver_.open_upstreams(), 0U);
}

TEST_F(QuicBalanceTest, OneFlowOfJunkIsNotMultiplied) {
  configure_web();
  std::size_t sent = 0;
  for (int count = 0; count < 199; ++count) {
    sent += request(client_, packet("junk")).size();
    wait(10ms);
  }
  EXPECT_EQ(sent, 3 * AnswerJudge::kMaxOffers);
  EXPECT_EQ(dropped(DropReason::unknown_connection), 199 - AnswerJudge::kMaxOffers);
  expect_counts_to_add_up(199, sent);
}

TEST_F(QuicBalanceTest, AFloodOfJunkIsBoundedAndSparesKnownConnections) {
  configure_web(kPlainRoute, "[192.0.2.1:1, 192.0.2.2:2]");
  connect("eight id", client_);
  std::size_t sent = 0;
  for (int count = 0; count < 100; ++count) sent += request(new_client("203.0.113.66"), packet("junk")).size();
  EXPECT_EQ(sent, 2 * HostSearches::kMaxSearchesOfClient);
  for (int count = 0; count < 1000; ++count)
    sent += request(new_client("203.0.113." + std::to_string(count % 200)), packet("junk")).size();
  EXPECT_EQ(sent, HostSearches::kMaxHostsAsked);
  EXPECT_EQ(forwarder_.events().of("quic.migrations.over_limit"), 1100 - sent / 2);
  EXPECT_EQ(budget_.sessions.used(), 1U);

  EXPECT_THAT(request(new_client(), packet("eight id")), SizeIs(1));
  EXPECT_THAT(request(new_client(), hello("shop.test")), SizeIs(1));
  wait(1s);
  EXPECT_THAT(request(new_client(), packet("unknown")), SizeIs(2));
  forwarder_.drop_held();
  EXPECT_EQ(driver_.open_upstreams(), 3U);
}

TEST_F(QuicBalanceTest, AServerIdNeedsNoSearch) {
  configure_web(kPlainRoute, "[{address: 192.0.2.1:1, server_id: '4131'}, {address: 192.0.2.2:2, server_id: '4132'}]");
  EXPECT_THAT(receivers(request(new_client(), packet("\aA2nonce"))), ElementsAre("192.0.2.2:2"));
  EXPECT_THAT(receivers(request(new_client(), text(long_packet(2, "\aA2nonce")))), ElementsAre("192.0.2.2:2"));
  EXPECT_THAT(receivers(request(new_client(), packet("\aA1nonce"))), ElementsAre("192.0.2.1:1"));
  EXPECT_EQ(forwarder_.events(), (EventCounts{{"quic.migrations.server_id", 3}}));
  EXPECT_THAT(request(new_client(), packet("\aA3nonce")), SizeIs(2));
  EXPECT_THAT(request(new_client(), packet("\347A2nonce")), SizeIs(2));  // it is marked as unroutable
}

TEST_F(QuicBalanceTest, AMigrationFindsItsNetworkThoughItShowsNoName) {
  configure(R"(
networks:
  shop: {balance: quic, hosts: 192.0.2.1:1}
  blog: {balance: quic, hosts: 192.0.2.2:2}
  inner: {balance: quic, hosts: 192.0.2.3:3}
routes:
  - {from: in, server_name: shop.test, to: shop}
  - {from: in, server_name: "*.blog.test", to: [blog, 192.0.2.8:8]}
  - {from: in, server_name: inner.test, source: 10.0.0.0/8, to: inner})");
  const auto offers = request(client_, packet("unknown"));
  ASSERT_THAT(receivers(offers), testing::UnorderedElementsAre("192.0.2.1:1", "192.0.2.2:2"));
  reply(offers[offers[0].egress.remote.port == 2 ? 0 : 1].egress, packet("", 'a', 300));
  EXPECT_THAT(receivers(wait(1s)), ElementsAre(client_));
  EXPECT_THAT(receivers(request(client_)), ElementsAre("192.0.2.2:2", "192.0.2.8:8"));

  // A known id does not open a route that the new address may not use.
  const Egress inner = request(new_client("10.0.0.1"), hello("inner.test")).at(0).egress;
  reply(inner, text(long_packet(2, "", "inner id")));
  EXPECT_THAT(receivers(request(new_client("10.0.0.2"), packet("inner id"))), ElementsAre("192.0.2.3:3"));
  EXPECT_THAT(receivers(request(new_client(), packet("inner id"))), testing::Not(testing::Contains("192.0.2.3:3")));
}

TEST_F(QuicBalanceTest, WhatMayNotBeQuicTakesTheOtherRouteAtOnceAndStays) {
  configure_web(kNameAndRest, "{address: 192.0.2.1:1, server_id: '41'}");
  const auto sent = request(client_, packet("\aAnother protocol"));
  ASSERT_THAT(receivers(sent), ElementsAre("192.0.2.1:1", "192.0.2.9:9"));
  expect_counts_to_add_up(1, 2);
  reply(sent[0].egress, reset('1'));
  EXPECT_THAT(receivers(reply(sent[1].egress)), ElementsAre(client_));
  EXPECT_THAT(wait(3s), IsEmpty());
  EXPECT_THAT(receivers(request(client_, packet("more"))), ElementsAre("192.0.2.9:9"));
}

TEST_F(QuicBalanceTest, AFlowLeavesTheOtherRouteWhenAHostProvesToHaveIt) {
  configure_web(kNameAndRest);
  request(client_, packet("unknown"));
  wait(500ms);
  const auto sent = request(client_, packet("unknown", 'd'));
  ASSERT_THAT(receivers(sent), ElementsAre("192.0.2.1:1", "192.0.2.2:2", "192.0.2.3:3", "192.0.2.9:9"));
  reply(sent[2].egress, packet("", 'a', 300));
  EXPECT_THAT(receivers(wait(1s)), ElementsAre(client_));
  EXPECT_THAT(receivers(request(client_)), ElementsAre("192.0.2.3:3"));
  EXPECT_EQ(driver_.open_upstreams(), 1U);
  EXPECT_EQ(budget_.sessions.used(), 1U);
}

TEST_F(QuicBalanceTest, ADrainingHostIsFoundAndAReloadEndsNoSearch) {
  configure_web(kPlainRoute, "[192.0.2.1:1, {address: 192.0.2.2:2, weight: 0}]");
  const auto offers = request(client_, packet("unknown"));
  reply(offers.at(1).egress, packet("", 'a', 300));
  configure_web(kPlainRoute, "[192.0.2.3:3, 192.0.2.1:1, {address: 192.0.2.2:2, weight: 0}]");
  EXPECT_THAT(receivers(wait(1s)), ElementsAre(client_));
  EXPECT_EQ(egress_of(client_).upstream, offers[1].egress.upstream);
}

TEST_F(QuicBalanceTest, ASearchLeavesOutAHostThatAReloadHasRemoved) {
  configure_web();
  request(client_, packet("unknown"));
  wait(500ms);
  configure_web(kPlainRoute, "[192.0.2.1:1, 192.0.2.3:3]");
  EXPECT_THAT(receivers(request(client_, packet("unknown"))), ElementsAre("192.0.2.1:1", "192.0.2.3:3"));
}

TEST_F(QuicBalanceTest, ASearchRespectsTheSessionLimit) {
  configure_web(kPlainRoute + std::string("\nlimits: {sessions: 1}"));
  const auto offers = request(client_, packet("unknown"));
  request(new_client(), hello("shop.test"));
  reply(offers.at(0).egress, packet("", 'a'));
  EXPECT_THAT(reply(offers[0].egress, packet("", 'b')), IsEmpty());
  EXPECT_EQ(dropped(DropReason::session_limit), 2U);
  EXPECT_EQ(driver_.open_upstreams(), 1U);
}

TEST_F(QuicBalanceTest, ASearchEndsInTheMaxSessionsOfTheRouteThatItHasFound) {
  configure(R"(networks: {shop: {balance: quic, hosts: 192.0.2.1:1}, blog: {balance: quic, hosts: 192.0.2.2:2}}
routes: [{from: in, server_name: shop.test, to: shop, max_sessions: {total: 1}},
         {from: in, server_name: blog.test, to: blog, max_sessions: {total: 2}}])");
  const auto passed_from = [&](const std::string& host) {
    for (const MemoryDriver::Sent& offer : request(new_client(), packet("unknown"))) {
      if (offer.egress.remote != at(host)) continue;
      reply(offer.egress, packet("", 'a'));
      return reply(offer.egress, packet("", 'b')).size();
    }
    return SIZE_MAX;
  };
  EXPECT_THAT(request(client_, hello("shop.test")), SizeIs(1));
  EXPECT_EQ(passed_from("192.0.2.1:1"), 0U);
  EXPECT_EQ(passed_from("192.0.2.2:2"), 2U);
  EXPECT_EQ(passed_from("192.0.2.2:2"), 2U);
  EXPECT_EQ(passed_from("192.0.2.2:2"), 0U);
  EXPECT_EQ(dropped(DropReason::max_sessions), 4U);
  EXPECT_EQ(driver_.open_upstreams(), 3U);
}

TEST_F(QuicBalanceTest, ASearchKeepsToTheRateLimit) {
  configure_web("{from: in, to: web, rate_limit: 1/h}");
  std::size_t sent = 0;
  for (int port = 0; port < 12; ++port) {
    const std::string client = port == 0 ? client_ : new_client();
    for (int count = 0; count < 4; ++count) sent += request(client, packet("unknown")).size() + wait(100ms).size();
  }
  EXPECT_EQ(sent, 3U) << "one datagram, offered to each host";
  EXPECT_EQ(dropped(DropReason::rate_limit), 47U);
  expect_counts_to_add_up(48, sent);
}

TEST_F(QuicBalanceTest, CopiesForASearchKeepToTheLimitOfTheRouteThatTheyTake) {
  configure_web("[{from: in, server_name: shop.test, to: web, rate_limit: 1/h}, {from: in, to: 192.0.2.9:9}]");
  EXPECT_THAT(request(client_, packet("unknown")), SizeIs(4));
  wait(500ms);
  EXPECT_THAT(receivers(request(client_, packet("unknown"))), ElementsAre("192.0.2.9:9"));
  EXPECT_THAT(receivers(request(new_client(), packet("unknown"))), ElementsAre("192.0.2.9:9"));
}

TEST_F(QuicBalanceTest, ABanStopsTheCopiesOfASearchThatIsUnderWay) {
  configure_web(kNameAndRest);
  const auto offers = request(client_, packet("unknown"));
  ASSERT_THAT(offers, SizeIs(4));
  wait(500ms);
  configure_web(
      "[{from: in, server_name: shop.test, to: web}, {from: in, source: 198.51.100.0/24, deny: true},"
      " {from: in, source: 198.51.100.1, to: 192.0.2.9:9}]");
  EXPECT_THAT(receivers(request(client_, packet("unknown"))), ElementsAre("192.0.2.9:9"));
  EXPECT_THAT(reply(offers[0].egress, packet("", 'a')), IsEmpty()) << "the offer is not repeated";
}

}  // namespace
}  // namespace mesagate::test
