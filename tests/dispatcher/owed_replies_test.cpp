// Sessions whose promised replies do not come.
#include "tests/dispatcher/support.hpp"

namespace mesagate::test {
namespace {

using testing::SizeIs;

class OwedReplies : public ForwarderTest {
 protected:
  static constexpr std::string_view kClient = "198.51.100.1:1";

  /// The health checker has a thread and the real clock, so it is given no cause to act.
  void serve(const std::string& network_keys, const std::string& route_keys = "replies: 1") {
    configure("networks: {n: {health: {failures: 100}, " + network_keys + "}}\nroutes: {from: in, to: n, " +
              route_keys + "}");
  }
  HostState& host_of_any_session() {
    return *forwarder_.sessions().find(forwarder_.sessions().ids().at(0))->legs().front().target.host();
  }

  const std::string one_ = "hosts: 127.0.0.1:1";
  const std::string two_ = "hosts: [127.0.0.1:1, 127.0.0.2:1]";
};

TEST_F(OwedReplies, TheNextRequestIsBalancedAnewAndTheLateReplyStillArrivesAfterAnUpgrade) {
  serve(two_);
  const Egress slow = egress_of(kClient);
  pass(900ms);
  EXPECT_EQ(egress_of(kClient).upstream, slow.upstream);
  pass(100ms);
  const Egress next = egress_of(kClient);
  EXPECT_NE(next.remote, slow.remote);
  EXPECT_EQ(reply(slow).at(0).to, at(kClient));

  hand_over_sessions();
  EXPECT_EQ(budget_.sessions.used(), 2U);
  EXPECT_EQ(egress_of(kClient).remote, next.remote);
}

TEST_F(OwedReplies, ARetiredSessionEndsWithItsLastReply) {
  serve(two_);
  const Egress slow = egress_of(kClient);
  pass(5s);
  reply(egress_of(kClient));
  EXPECT_THAT(reply(slow), SizeIs(1));
  EXPECT_EQ(budget_.sessions.used(), 0U);
}

TEST_F(OwedReplies, AClientThatIsBeingServedLeavesASilentHostWithItsNextRequest) {
  serve(two_);
  const Egress live = egress_of(kClient);
  reply(live);
  request(kClient);
  pass(50ms);
  EXPECT_EQ(egress_of(kClient).remote, live.remote);
}

TEST_F(OwedReplies, OneLostReplyDoesNotTieAClientToItsHost) {
  serve(two_);
  const Egress lossy = egress_of(kClient);
  for (int count = 0; count < 10; ++count, pass(100ms)) reply(egress_of(kClient));
  EXPECT_NE(egress_of(kClient).remote, lossy.remote);
}

TEST_F(OwedReplies, ARepeatedRequestStaysWithAServiceThatIsKnownToBeSlow) {
  configure("networks: {n: {health: {failures: 100, timeout: 20s}, " + two_ +
            "}}\nroutes: {from: in, to: n, replies: 1}");
  reply(egress_of(kClient));
  const Egress slow = egress_of(kClient);
  pass(50ms);
  EXPECT_EQ(egress_of(kClient).upstream, slow.upstream);
  pass(19s);
  EXPECT_EQ(egress_of(kClient).upstream, slow.upstream);
  pass(1s);
  EXPECT_NE(egress_of(kClient).upstream, slow.upstream);
}

TEST_F(OwedReplies, AFlowKeepsItsSocketIfItIsPromisedNothingOrHasNowhereElseToGo) {
  const std::vector<std::pair<std::string, std::string>> cases{{two_, "idle: 1m"},
                                                               {two_, "replies: 0"},
                                                               {one_, "replies: 1"},
                                                               {two_ + ", balance: hash", "replies: 1"},
                                                               {two_ + ", client_address: transparent", "replies: 1"}};
  for (const auto& [network_keys, route_keys] : cases) {
    serve(network_keys, route_keys);
    const Egress first = egress_of(kClient);
    pass(5s);
    EXPECT_EQ(egress_of(kClient).upstream, first.upstream) << network_keys << route_keys;
    pass(1h);
  }
}

TEST_F(OwedReplies, NoSessionRetiresWhileRoomIsShort) {
  serve(two_);
  budget_.sessions.set_limit(1);
  const Egress first = egress_of(kClient);
  pass(1s);
  EXPECT_EQ(egress_of(kClient).upstream, first.upstream);
}

TEST_F(OwedReplies, RequestsCountAgainstAHostThatHasRepliedToNobodySince) {
  serve(one_);
  request(kClient);
  const HostState& host = host_of_any_session();
  reply(egress_of("198.51.100.1:2"));
  pass(2s);
  EXPECT_EQ(host.faults(Fault::silent), 0U);

  request(kClient);
  request(kClient);
  pass(1999ms);
  EXPECT_EQ(host.faults(Fault::silent), 0U);
  pass(1ms);
  EXPECT_EQ(host.faults(Fault::silent), 2U);
  pass(10s);
  EXPECT_EQ(host.faults(Fault::silent), 2U);
}

TEST_F(OwedReplies, AStrangerCountsOnlyOnceAgainstAHostThatHasAnsweredOthers) {
  serve(one_);
  const Egress egress = egress_of(kClient);
  const HostState& host = host_of_any_session();
  reply(egress);
  for (int port = 1; port <= 20; ++port, pass(1s)) request("203.0.113.1:" + std::to_string(port));
  EXPECT_EQ(host.faults(Fault::silent), 1U);
}

TEST_F(OwedReplies, AShortIdleTimeDoesNotHideASilentHost) {
  serve(one_, "replies: 1, idle: 1s");
  request(kClient);
  const HostState& host = host_of_any_session();
  pass(1s);
  EXPECT_EQ(host.faults(Fault::silent), 1U);
}

}  // namespace
}  // namespace mesagate::test
