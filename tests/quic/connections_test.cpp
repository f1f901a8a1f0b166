// Several connections from one socket, and connections that change their socket. The tests play the hosts.
#include "tests/quic/support.hpp"

namespace mesagate::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::UnorderedElementsAre;

class QuicConnectionsTest : public QuicTest {
 protected:
  static constexpr const char* kA = "192.0.2.1:1";
  static constexpr const char* kB = "192.0.2.2:2";
  static constexpr const char* kRest = "192.0.2.9:9";

  QuicConnectionsTest() { configure_names(); }

  void configure_names(const std::string& more_for_b = "") {
    configure(R"(routes:
      - {from: in, server_name: [a.test, also-a.test], to: 192.0.2.1:1}
      - {from: in, to: 192.0.2.9:9}
      - {from: in, server_name: b.test, to: 192.0.2.2:2)" +
              more_for_b + "}");
  }

  /// Each name stands for one connection, whose ids are made from it.
  static std::string opening(const std::string& name) {
    return text(initial_packet(crypto_frame(client_hello(name)), {.connection_id = "first " + name}));
  }
  static std::string packet(const std::string& id) { return "@" + id + std::string(60, '.'); }

  Egress connect(const std::string& name, const std::string& client) {
    Egress egress = request(client, opening(name)).at(0).egress;
    reply(egress, text(long_packet(2, "to " + name, "at " + name)));
    return egress;
  }
  Egress connect(const std::string& name) { return connect(name, client_); }
  std::vector<std::string> hosts_for(const std::string& payload) { return receivers(request(client_, payload)); }

  const std::string client_ = new_client();
};

TEST_F(QuicConnectionsTest, AHelloIsRoutedByItsNameWhateverItsSocketHasSentBefore) {
  EXPECT_THAT(hosts_for(packet("from before a restart")), ElementsAre(kRest));
  EXPECT_THAT(hosts_for(opening("a.test")), ElementsAre(kA));
  EXPECT_THAT(hosts_for(opening("b.test")), ElementsAre(kB));
  EXPECT_THAT(hosts_for(opening("a.test")), ElementsAre(kA));
  EXPECT_THAT(hosts_for("not QUIC"), ElementsAre(kRest));
}

TEST_F(QuicConnectionsTest, ConnectionsOnOneRouteShareASession) {
  EXPECT_EQ(connect("a.test").upstream, connect("also-a.test").upstream);
  EXPECT_THAT(hosts_for(packet("secret")), ElementsAre(kA));
}

TEST_F(QuicConnectionsTest, HalvesOfHellosAreNotMixed) {
  const auto half = [](const std::string& name, std::size_t offset) {
    return text(
        initial_packet(crypto_frame(client_hello(name, 1500), offset, 800), {.connection_id = "first " + name}));
  };
  EXPECT_THAT(hosts_for(half("a.test", 0)), IsEmpty());
  EXPECT_THAT(hosts_for(half("b.test", 800)), IsEmpty());
  EXPECT_THAT(hosts_for(half("a.test", 800)), ElementsAre(kA, kA));
  EXPECT_THAT(hosts_for(half("b.test", 0)), ElementsAre(kB, kB));
  EXPECT_THAT(hosts_for(half("a.test", 0)), ElementsAre(kA));
}

TEST_F(QuicConnectionsTest, EarlyDataThatWentWithAnotherHelloDoesNotDrawItsOwnAfterIt) {
  EXPECT_THAT(hosts_for(text(long_packet(1, "first b.test"))), IsEmpty());
  EXPECT_THAT(hosts_for(opening("a.test")), ElementsAre(kA, kA));
  EXPECT_THAT(hosts_for(opening("b.test")), ElementsAre(kB));
}

TEST_F(QuicConnectionsTest, PacketsFollowTheirIdsWithinOneBatch) {
  const Egress a = connect("a.test");
  connect("b.test");
  for (const char* id : {"at a.test", "at b.test", "at a.test"})
    driver_.receive_from_client(at(client_), front_, packet(id));
  EXPECT_THAT(receivers(pump()), UnorderedElementsAre(kA, kA, kB));
  EXPECT_THAT(receivers(reply(a)), ElementsAre(client_));
  EXPECT_THAT(hosts_for(text(long_packet(2, "a new id", "to a.test"))), ElementsAre(kA));
  EXPECT_EQ(forwarder_.stats().copied, 0U);
}

TEST_F(QuicConnectionsTest, AGuessTeachesNoSessionTheIdOfAnother) {
  for (const std::string name : {"a.test", "b.test"}) connect(name);
  for (const std::string name : {"a.test", "b.test"}) {
    driver_.receive_from_client(at(client_), front_, text(long_packet(2, "on " + name, "to " + name)));
    driver_.receive_from_client(at(client_), front_, packet("on " + name));
    pump();
  }
  EXPECT_THAT(hosts_for(packet("on a.test")), ElementsAre(kA));
  EXPECT_THAT(hosts_for(packet("on b.test")), ElementsAre(kB));
}

TEST_F(QuicConnectionsTest, AnUnknownIdGoesToAllHostsAndThenMostlyToThoseThatSpeak) {
  connect("a.test");
  const Egress b = connect("b.test");
  EXPECT_THAT(hosts_for(packet("secret")), UnorderedElementsAre(kA, kB));
  wait(5s);
  reply(b, packet("to b.test"));
  for (unsigned count = 0; count < QuicSessions::kPacketsForQuietHosts; ++count)
    ASSERT_THAT(hosts_for(packet("secret")), UnorderedElementsAre(kA, kB));
  EXPECT_THAT(hosts_for(packet("secret")), ElementsAre(kB));
  EXPECT_THAT(hosts_for(packet("other secret")), UnorderedElementsAre(kA, kB));
}

TEST_F(QuicConnectionsTest, GuessesDoNotKeepADeadSessionForEver) {
  connect("a.test");
  const Egress b = connect("b.test");
  for (int turn = 0; turn < 13; ++turn, wait(10s)) {
    EXPECT_THAT(hosts_for(packet("secret")), testing::Contains(kB));
    reply(b, packet("to b.test"));
  }
  EXPECT_EQ(budget_.sessions.used(), 1U);
}

TEST_F(QuicConnectionsTest, AResetThatAGuessHasDrawnIsKeptFromTheClient) {
  const Egress a = connect("a.test");
  connect("b.test");
  request(client_, packet("secret"));
  for (int reset = 100; reset < 200; ++reset) EXPECT_THAT(reply(a, packet(std::to_string(reset))), IsEmpty());
  EXPECT_THAT(receivers(reply(a, packet("to a.test"))), ElementsAre(client_));
  EXPECT_THAT(reply(a, packet("the client's next id")), IsEmpty());
  EXPECT_THAT(receivers(reply(a, packet("the client's next id"))), ElementsAre(client_));
  EXPECT_EQ(dropped(DropReason::unwanted_reply), 101U);
  wait(2s);
  EXPECT_THAT(receivers(reply(a, packet("a true reset"))), ElementsAre(client_));
}

TEST_F(QuicConnectionsTest, EachRouteOfASocketKeepsItsLimit) {
  configure_names(", rate_limit: 2/h");
  connect("a.test");
  connect("b.test");
  EXPECT_THAT(hosts_for(packet("secret")), UnorderedElementsAre(kA, kB));
  EXPECT_THAT(hosts_for(packet("secret")), ElementsAre(kA));
  EXPECT_THAT(hosts_for(packet("at b.test")), IsEmpty());
  EXPECT_EQ(dropped(DropReason::rate_limit), 2U);
}

TEST_F(QuicConnectionsTest, ConnectionsToPlainHostsFollowTheirClientToANewPort) {
  connect("a.test");
  request(client_, packet("secret id of a"));
  connect("b.test");
  const std::string moved = new_client();
  EXPECT_THAT(receivers(request(moved, packet("at b.test"))), ElementsAre(kB));
  EXPECT_THAT(receivers(request(moved, packet("secret id of a"))), ElementsAre(kA));
  EXPECT_THAT(receivers(request(new_client("203.0.113.1"), packet("at a.test"))), ElementsAre(kA));
  EXPECT_EQ(forwarder_.events().of("quic.migrations.connection_id"), 3U);
}

TEST_F(QuicConnectionsTest, AConnectionCanMoveChangeItsIdAndMoveAgain) {
  connect("a.test");
  const std::string moved = new_client();
  request(moved, packet("at a.test"));
  request(moved, packet("secret"));
  EXPECT_THAT(receivers(request(new_client(), packet("secret"))), ElementsAre(kA));
}

TEST_F(QuicConnectionsTest, ASessionWhoseRepliesTheLaneHasNotSeenStillGetsGuesses) {
  connect("a.test");
  for (int turn = 0; turn < 3; ++turn, wait(40s)) request(client_, packet("at a.test"));
  connect("b.test");
  EXPECT_THAT(hosts_for(packet("secret")), UnorderedElementsAre(kA, kB));
}

TEST_F(QuicConnectionsTest, AFlowWithOneSessionDoesNotWaitForTheRoutesInAnUpgrade) {
  request(client_, packet("another protocol"));
  forwarder_.begin_interim();
  hand_over_sessions();
  EXPECT_THAT(hosts_for(packet("another protocol")), ElementsAre(kRest));
}

TEST_F(QuicConnectionsTest, AClientCannotFillTheTableOfAllLanes) {
  connect("a.test");
  const auto id = [](std::size_t number) { return "made up " + std::to_string(number); };
  for (std::size_t number = 0; number <= ConnectionIds::kMostShared; ++number) request(client_, packet(id(number)));
  EXPECT_EQ(router_.known_connections().find(bytes_of(id(0))), nullptr);
  EXPECT_NE(router_.known_connections().find(bytes_of(id(1))), nullptr);
  EXPECT_NE(router_.known_connections().find(bytes_of("at a.test")), nullptr);
}

TEST_F(QuicConnectionsTest, NoClientCanDrawAnothersPacketsAway) {
  connect("a.test");
  const std::string thief = new_client("203.0.113.66");
  const Egress echo = connect("b.test", thief);
  request(thief, packet("made up id"));
  reply(echo, text(long_packet(2, "", "echoed id")));
  EXPECT_THAT(hosts_for(packet("echoed id")), ElementsAre(kA));
  EXPECT_THAT(receivers(request(new_client(), packet("made up id"))), ElementsAre(kRest));
}

TEST_F(QuicConnectionsTest, SessionsStayApartThroughAReloadAndAnUpgrade) {
  const Egress a = connect("a.test");
  connect("b.test");
  configure_names(", idle: 5m");
  EXPECT_EQ(request(client_, packet("at a.test")).at(0).egress.upstream, a.upstream);

  hand_over_sessions();
  EXPECT_THAT(hosts_for(packet("at a.test")), ElementsAre(kA));
  EXPECT_THAT(hosts_for(packet("at b.test")), ElementsAre(kB));
}

TEST_F(QuicConnectionsTest, AHelloDoesNotJoinASessionWhosePlanIsOutOfDate) {
  connect("c.test");
  install("routes: [{from: in, server_name: c.test, to: 192.0.2.3:3}, {from: in, to: 192.0.2.9:9}]");
  EXPECT_THAT(hosts_for(opening("d.test")), ElementsAre(kRest));
}

TEST_F(QuicConnectionsTest, AHelloRightAfterItsPortHasGotNamesIsRoutedByItsName) {
  configure("routes: {from: in, to: 192.0.2.9:9}");
  request(client_);
  install("routes: [{from: in, server_name: a.test, to: 192.0.2.1:1}, {from: in, to: 192.0.2.9:9}]");
  EXPECT_THAT(hosts_for(opening("a.test")), ElementsAre(kA));
}

TEST_F(QuicConnectionsTest, AReplyFromAnExitTeachesTheSessionThatItIsFor) {
  configure(R"(networks: {web: {hosts: 192.0.2.1:1}}
routes: [{from: in, server_name: a.test, to: web, dscp: 10}, {from: in, server_name: b.test, to: web, dscp: 20}])");
  MeshFib fib{.offers = {{network_id("web"), {{GatewayId{7}, first_neighbour_of(kDriver)}}}}};
  {
    auto table = router_.table().enter();
    Network without_hosts({.name = "web", .exported = true}, {}, {});
    table->swap(without_hosts);
    table->swap(fib);
  }
  const std::string header = request(client_, opening("b.test")).at(0).header;
  request(client_, opening("a.test"));
  request(client_, text(long_packet(2, "some id", "to a.test")));
  WireReader in(bytes_of(header));
  const Envelope to_b{
      .kind = Envelope::Kind::reply, .to = router_.self(), .from = GatewayId{7}, .flow = Envelope::read(in).flow};
  driver_.receive({.kind = Datagram::Kind::from_link, .hops = 1},
                  text(joined(to_b.encode(), long_packet(2, "to a.test", "at a.test"))));
  EXPECT_THAT(receivers(pump()), ElementsAre(client_));
  EXPECT_EQ(request(client_, packet("at a.test")).at(0).tos, 10 << 2);
}

TEST_F(QuicConnectionsTest, AFlowHasOnlySoManySessions) {
  std::string routes = "routes:\n";
  for (std::size_t number = 0; number <= QuicRouting::kMostSessionsOfFlow; ++number)
    routes += fmt::format("- {{from: in, server_name: n{0}.test, to: '192.0.2.1:1{0}'}}\n", number);
  configure(routes);
  for (std::size_t number = 0; number <= QuicRouting::kMostSessionsOfFlow; ++number)
    request(client_, opening(fmt::format("n{}.test", number)));
  EXPECT_EQ(dropped(DropReason::session_limit), 1U);
  EXPECT_EQ(hosts_for(packet("secret")).size(), QuicRouting::kMostSessionsOfFlow);
}

TEST_F(QuicConnectionsTest, OnlyWhatIsKnownToBeQuicIsNeverFragmented) {
  EXPECT_FALSE(connect("a.test").fragment);
  EXPECT_FALSE(reply(connect("b.test")).at(0).egress.fragment);
  EXPECT_TRUE(connect("other.test").fragment);
  configure_names(", fragment: true");
  EXPECT_TRUE(request(client_, packet("at b.test")).at(0).egress.fragment);
  configure("networks: {web: {balance: quic, hosts: 192.0.2.1:1}}\nroutes: {from: in, to: web}");
  EXPECT_FALSE(connect("a.test", new_client()).fragment);
}

}  // namespace
}  // namespace mesagate::test
