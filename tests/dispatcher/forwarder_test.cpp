#include "tests/dispatcher/support.hpp"

namespace mesagate::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

TEST_F(ForwarderTest, EachClientGetsItsOwnUpstreamAndItsOwnReplies) {
  configure("routes: {from: in, to: 192.0.2.9:53}");
  const Egress first = egress_of("198.51.100.1:1000");
  const Egress second = egress_of("198.51.100.1:1001");
  EXPECT_EQ(first.remote, at("192.0.2.9:53"));
  EXPECT_NE(first.upstream, second.upstream);
  EXPECT_EQ(egress_of("198.51.100.1:1000").upstream, first.upstream);

  const auto back = reply(second, "hello").at(0);
  EXPECT_EQ(back.egress.remote, at("198.51.100.1:1001"));
  EXPECT_EQ(back.egress.local, front_);
  EXPECT_EQ(back.payload, "hello");
}

TEST_F(ForwarderTest, TheLongestSourcePrefixChoosesTheRoute) {
  configure(
      "routes:\n- {from: in, source: 10.0.0.0/8, to: 192.0.2.8:1}\n- {from: in, source: 10.1.0.0/16, to: "
      "192.0.2.16:1}");
  EXPECT_EQ(egress_of("10.2.0.1:5").remote, at("192.0.2.8:1"));
  EXPECT_EQ(egress_of("10.1.0.1:5").remote, at("192.0.2.16:1"));
  EXPECT_THAT(request("11.0.0.1:5"), IsEmpty());
  EXPECT_EQ(dropped(DropReason::no_route), 1U);
  EXPECT_EQ(budget_.sessions.used(), 2U);
}

TEST_F(ForwarderTest, TrafficInEitherDirectionKeepsASession) {
  configure("routes: {from: in, to: 192.0.2.9:53, idle: 10s}");
  const Egress egress = egress_of("198.51.100.1:1");
  for (int step = 0; step < 6; ++step) {
    pass(9s);
    EXPECT_THAT(step < 3 ? reply(egress) : request("198.51.100.1:1"), SizeIs(1));
  }
  EXPECT_EQ(egress_of("198.51.100.1:1").upstream, egress.upstream);
  pass(10s);
  EXPECT_EQ(budget_.sessions.used(), 0U);
  pass(LingeringSockets::kLinger);
  EXPECT_EQ(driver_.open_upstreams(), 0U);
  EXPECT_EQ(forwarder_.sessions().next_expiry(), Clock::time_point::max());
  EXPECT_THAT(reply(egress), IsEmpty());
  EXPECT_EQ(dropped(DropReason::no_session), 1U);
}

TEST_F(ForwarderTest, ASessionEndsOnceEachRequestHasHadItsReplies) {
  configure("routes: {from: in, to: 192.0.2.9:53, replies: 2}");
  request("198.51.100.1:1");
  const Egress egress = egress_of("198.51.100.1:1");
  for (int count = 0; count < 4; ++count) {
    EXPECT_EQ(budget_.sessions.used(), 1U);
    EXPECT_THAT(reply(egress), SizeIs(1));
  }
  EXPECT_EQ(budget_.sessions.used(), 0U);
}

TEST_F(ForwarderTest, ARequestRightAfterTheLastReplyKeepsTheSession) {
  configure("routes: {from: in, to: 192.0.2.9:53, replies: 1}");
  const Egress egress = egress_of("198.51.100.1:1");
  driver_.receive_from_host(egress.upstream, "reply");
  EXPECT_THAT(request("198.51.100.1:1"), SizeIs(2));
  EXPECT_THAT(reply(egress), SizeIs(1));
}

TEST_F(ForwarderTest, AOneWayRouteKeepsItsPortAndCountsReplies) {
  configure("routes: {from: in, to: 192.0.2.9:514, replies: 0}");
  const Egress egress = egress_of("198.51.100.1:1");
  EXPECT_THAT(reply(egress), IsEmpty());
  EXPECT_EQ(dropped(DropReason::unwanted_reply), 1U);
  EXPECT_EQ(egress_of("198.51.100.1:1").upstream, egress.upstream);
}

TEST_F(ForwarderTest, ANewDscpLeavesTheEcnBitsAlone) {
  configure("routes: {from: in, to: 192.0.2.9:53, dscp: 46}");
  EXPECT_EQ(request("198.51.100.1:1", "x", 0x21).at(0).tos, 0xb9);
}

TEST_F(ForwarderTest, ARefusedUpstreamLeavesNoSessionBehind) {
  configure("routes: {from: in, to: 192.0.2.9:53}");
  driver_.limit_upstreams(0);
  EXPECT_THAT(request("198.51.100.1:1"), IsEmpty());
  EXPECT_EQ(dropped(DropReason::descriptor_limit), 1U);
  EXPECT_EQ(budget_.sessions.used(), 0U);
}

TEST_F(ForwarderTest, ANameThatNeverResolvedGetsNoFlows) {
  configure(
      "networks: {n: {hosts: [gone.test:1, 192.0.2.9:1]}}\nroutes:\n- {from: in, to: n}\n- {from: in, source: "
      "10.0.0.1, to: gone.test:1}");
  EXPECT_EQ(egress_of("198.51.100.1:1").remote, at("192.0.2.9:1"));
  EXPECT_EQ(egress_of("198.51.100.1:2").remote, at("192.0.2.9:1"));
  EXPECT_THAT(request("10.0.0.1:1"), IsEmpty());
  EXPECT_EQ(dropped(DropReason::no_host), 1U);
}

TEST_F(ForwarderTest, AReloadMovesOnlyTheFlowsWhoseHostIsGone) {
  configure("networks: {n: {hosts: [192.0.2.1:1, 192.0.2.2:1]}}\nroutes: {from: in, to: n}");
  const Egress first = egress_of("198.51.100.1:1");
  const Egress second = egress_of("198.51.100.1:2");
  configure("networks: {renamed: {hosts: [192.0.2.3:1, 192.0.2.2:1]}}\nroutes: {from: in, to: renamed}");
  EXPECT_EQ(egress_of("198.51.100.1:2").remote, second.remote);
  EXPECT_EQ(egress_of("198.51.100.1:1").remote, at("192.0.2.3:1"));
  EXPECT_EQ(egress_of("198.51.100.1:1").upstream, first.upstream);
}

TEST_F(ForwarderTest, ALateReplyOfACopyNeverReachesTheClient) {
  for (const std::string targets : {"192.0.2.1:1", "[192.0.2.3:1, 192.0.2.1:1]"}) {
    pass(1h);
    configure("routes: {from: in, to: [192.0.2.1:1, 192.0.2.2:1]}");
    const Egress copy = request("198.51.100.1:1").at(1).egress;
    driver_.receive_from_host(copy.upstream, "late");
    configure("routes: {from: in, to: " + targets + "}");
    EXPECT_THAT(pump(), IsEmpty()) << targets;
  }
  EXPECT_EQ(dropped(DropReason::unwanted_reply), 2U);
}

TEST_F(ForwarderTest, ACopyThatGotTheFirstHostsSocketIsNeverHeardEither) {
  configure("routes: {from: in, to: [192.0.2.1:1, 192.0.2.2:1]}");
  request("198.51.100.1:1");
  configure("routes: {from: in, to: [192.0.2.2:1, 192.0.2.3:1]}");
  driver_.receive_from_host(request("198.51.100.1:1").at(1).egress.upstream, "of the copy");
  configure("routes: {from: in, to: 192.0.2.2:1}");
  EXPECT_THAT(pump(), IsEmpty());
}

TEST_F(ForwarderTest, OnlyASocketThatIsOwedAReplyOutlivesItsSession) {
  configure("routes: {from: in, to: 192.0.2.9:53, idle: 1s}");
  reply(egress_of("198.51.100.1:1"));
  const Egress unanswered = egress_of("198.51.100.1:2");
  pass(1s);
  EXPECT_EQ(driver_.open_upstreams(), 1U);
  EXPECT_EQ(router_.status().hosts.at(0).sessions, 0U);
  EXPECT_THAT(reply(unanswered), IsEmpty());
  EXPECT_EQ(dropped(DropReason::no_session), 1U);
  pass(LingeringSockets::kLinger);
  EXPECT_EQ(driver_.open_upstreams(), 0U);
  EXPECT_EQ(budget_.ports.used(), 0U);
}

TEST_F(ForwarderTest, ALingeringSocketGivesWayBeforeAnySession) {
  configure(
      "routes: [{from: in, to: 192.0.2.9:53, idle: 1h}, {from: in, source: 10.0.0.1, to: 192.0.2.9:53, idle: 1s}]");
  driver_.limit_upstreams(2);
  request("198.51.100.1:1");
  request("10.0.0.1:1");
  pass(2s);
  EXPECT_THAT(request("198.51.100.1:2"), SizeIs(1));
  EXPECT_EQ(forwarder_.events().of("sessions_evicted"), 0U);
}

TEST_F(ForwarderTest, AFlowThatIsBannedOrOverItsLimitEvictsNobody) {
  configure(R"(limits: {sessions: 1}
routes: [{from: in, to: 192.0.2.9:53, rate_limit: 1/h}, {from: in, source: 10.0.0.1, deny: true}])");
  request("198.51.100.1:1");
  now_ += 1s;
  request("10.0.0.1:1");
  request("198.51.100.1:2");
  EXPECT_EQ(std::pair(dropped(DropReason::denied), dropped(DropReason::rate_limit)), std::pair(1UL, 1UL));
  EXPECT_EQ(forwarder_.events().of("sessions_evicted"), 0U);
  EXPECT_THAT(request("198.51.100.2:1"), SizeIs(1));
  EXPECT_EQ(forwarder_.events().of("sessions_evicted"), 1U);
}

TEST_F(ForwarderTest, ANewFlowThatComesTwiceInABatchTakesOneTurn) {
  configure("networks: {n: {hosts: [192.0.2.1:1, 192.0.2.2:1]}}\nroutes: {from: in, to: n}");
  for (const char* client : {"198.51.100.1:1", "198.51.100.1:2", "198.51.100.1:1"})
    driver_.receive_from_client(at(client), front_, "x");
  const auto sent = pump();
  EXPECT_EQ(sent.at(0).egress.upstream, sent.at(2).egress.upstream);
  EXPECT_EQ(egress_of("198.51.100.1:3").remote, at("192.0.2.1:1"));
}

TEST_F(ForwarderTest, ALateReplyOfTheFirstHostOutlivesItsUpstream) {
  configure("routes: {from: in, to: [192.0.2.1:1, 192.0.2.2:1]}");
  const Egress first = egress_of("198.51.100.1:1");
  configure("routes: {from: in, to: 192.0.2.2:1}");
  EXPECT_EQ(driver_.open_upstreams(), 1U);
  EXPECT_THAT(reply(first), SizeIs(1));
}

TEST_F(ForwarderTest, AReloadReachesSessionsThatAreSilent) {
  configure("routes: {from: in, to: 192.0.2.9:53, idle: 1h}");
  request("10.0.0.1:1");
  request("11.0.0.1:1");
  configure("routes: {from: in, source: 10.0.0.0/8, to: 192.0.2.9:53, idle: 1s}");
  EXPECT_EQ(budget_.sessions.used(), 1U);
  pass(1s);
  EXPECT_EQ(budget_.sessions.used(), 0U);
}

TEST_F(ForwarderTest, AReloadThatAddsRepliesEndsNoSession) {
  configure("routes: {from: in, to: 192.0.2.9:53}");
  reply(egress_of("198.51.100.1:1"));
  configure("routes: {from: in, to: 192.0.2.9:53, replies: 1}");
  EXPECT_EQ(budget_.sessions.used(), 1U);
}

TEST_F(ForwarderTest, EstablishedFlowsPassWhileTheRouterIsHeld) {
  configure("routes: {from: in, to: 192.0.2.9:53, rate_limit: 100/s}");
  const Egress egress = egress_of("198.51.100.1:1");
  const auto held = router_.table().enter();
  EXPECT_THAT(fork([&] { return request("198.51.100.1:1"); }).join(), SizeIs(1));
  EXPECT_THAT(fork([&] { return reply(egress); }).join(), SizeIs(1));
}

TEST_F(ForwarderTest, AChangeOfHealthOutdatesOnlyThePlansOfFlowsOnADeadHost) {
  configure("networks: {n: {hosts: [192.0.2.1:1, 192.0.2.2:1]}}\nroutes: {from: in, to: n}");
  auto table = router_.table().enter();
  const Flow flow{kDriver, at("198.51.100.1:1"), front_};
  const std::array plans{table->plan(flow, {}).value(), table->plan(flow, {}).value()};
  const std::uint64_t planned_at = table->generation();
  plans[0].targets[0].host()->set_availability(HostState::Availability::down);
  table->note_health_change();
  EXPECT_FALSE(table->still_holds(flow, planned_at, std::array{plans[0].targets.data()}));
  EXPECT_TRUE(table->still_holds(flow, planned_at, std::array{plans[1].targets.data()}));
}

TEST_F(ForwarderTest, AChangeToOneNetworkOutdatesOnlyThePlansOfItsFlows) {
  configure(R"(networks: {a: {hosts: 192.0.2.1:1}, b: {hosts: 192.0.2.2:1, balance: per-datagram}}
routes: [{from: in, source: 10.0.0.1, to: a}, {from: in, to: b}])");
  auto table = router_.table().enter();
  const std::array<Flow, 3> flows{{{kDriver, at("10.0.0.1:1"), front_},
                                   {kDriver, at("10.0.0.2:1"), front_},
                                   {kExitDriver, at("10.0.0.3:1"), front_, 0, GatewayId{7}, network_id("a")}}};
  const auto hold_after = [&](auto change) {
    std::vector<Plan> plans;
    plans.reserve(flows.size());
    for (const Flow& flow : flows) plans.push_back(table->plan(flow, {}).value());
    const std::uint64_t planned_at = table->generation();
    table->swap(change);
    std::array<bool, 3> hold{};
    for (std::size_t one = 0; one < hold.size(); ++one)
      hold.at(one) = table->still_holds(flows.at(one), planned_at, std::array{plans[one].targets.data()});
    return hold;
  };
  EXPECT_THAT(hold_after(MeshFib{.offers = {{network_id("b"), {{GatewayId{7}}}}}}), ElementsAre(true, false, false));
  EXPECT_THAT(hold_after(MeshFib{}), ElementsAre(true, false, false));
  EXPECT_THAT(hold_after(MeshFib{.offers = {{network_id("c"), {{GatewayId{7}}}}}}), ElementsAre(true, true, false));
  EXPECT_THAT(hold_after(Network({.name = "a"}, {}, {})), ElementsAre(false, true, false));
}

TEST_F(ForwarderTest, ARaisedRateLimitAllowsAWholeBurst) {
  configure("routes: {from: in, to: 192.0.2.9:53, rate_limit: 100/m}");
  for (int count = 0; count < 3; ++count) request("198.51.100.1:1");
  configure("routes: {from: in, to: 192.0.2.9:53, rate_limit: 100/s}");
  for (int count = 0; count < 101; ++count) request("198.51.100.1:1");
  EXPECT_EQ(dropped(DropReason::rate_limit), 1U);
}

TEST_F(ForwarderTest, AllDatagramsThatTrustDeniesAreCounted) {
  configure("networks: {game: {hosts: 192.0.2.9:1}}\nroutes: {from: in, to: game}");
  const Envelope envelope{
      .to = router_.self(), .from = GatewayId{7}, .network = network_id("game"), .client = front_, .local = front_};
  for (int count = 0; count < 20; ++count) {
    driver_.receive({.kind = Datagram::Kind::from_link, .hops = 1, .identified_sender = NeighbourId{9}},
                    text_of(envelope.encode()));
  }
  EXPECT_THAT(pump(), IsEmpty());
  EXPECT_EQ(dropped(DropReason::denied), 20U);
}

TEST_F(ForwarderTest, AnIcmpErrorCountsOnlyForAnUnansweredDatagramToThePresentHost) {
  configure("routes: {from: in, to: 192.0.2.1:53}");
  const Egress egress = egress_of("198.51.100.1:1");
  const auto errors_after_five_about = [&](std::string_view host) {
    const SessionId session = forwarder_.sessions().ids().at(0);
    for (int count = 0; count < 5; ++count)
      driver_.receive(
          {.kind = Datagram::Kind::host_refused, .remote = at(host), .session = session, .upstream = egress.upstream},
          "");
    pump();
    return router_.status().hosts.at(0).errors;
  };
  EXPECT_EQ(errors_after_five_about("192.0.2.1:53"), 1U);
  request("198.51.100.1:1");
  reply(egress);
  EXPECT_EQ(errors_after_five_about("192.0.2.1:53"), 1U);
  configure("routes: {from: in, to: 192.0.2.2:53}");
  request("198.51.100.1:1");
  EXPECT_EQ(errors_after_five_about("192.0.2.1:53"), 0U);
  EXPECT_EQ(errors_after_five_about("192.0.2.2:53"), 1U);
}

TEST_F(ForwarderTest, ASourceOverItsRateGetsNoSessions) {
  configure("routes: {from: in, to: 192.0.2.9:53, rate_limit: 5/s}");
  for (int port = 1; port <= 20; ++port) request("10.0.0.1:" + std::to_string(port));
  EXPECT_EQ(dropped(DropReason::rate_limit), 15U);
  EXPECT_EQ(budget_.sessions.used(), 5U);
}

TEST_F(ForwarderTest, APeerCannotNameAnAddressOrMakeAMalformedRecordCount) {
  configure("routes: {from: in, to: 192.0.2.9:53}");
  const Envelope envelope{.to = router_.self(), .from = GatewayId{7}, .network = network_id("192.0.2.9:53")};
  driver_.receive({.kind = Datagram::Kind::from_link}, text_of(envelope.encode()));
  driver_.receive({.kind = Datagram::Kind::from_link}, "short");
  EXPECT_THAT(pump(), IsEmpty());
  EXPECT_EQ(dropped(DropReason::not_exported), 1U);
  EXPECT_EQ(dropped(DropReason::malformed), 1U);
}

TEST_F(ForwarderTest, TransitCountsHopsDownAndKeepsNoState) {
  const NeighbourId next = first_neighbour_of(kDriver);
  MeshFib fib{.next_hops = {{GatewayId{9}, next}}};
  router_.table().enter()->swap(fib);
  const std::string record =
      std::string(text_of(Envelope{.to = GatewayId{9}, .from = GatewayId{7}}.encode())) + "payload";
  for (const int hops : {1, 2})
    driver_.receive({.kind = Datagram::Kind::from_link, .hops = static_cast<std::uint8_t>(hops)}, record);
  const auto sent = pump();
  ASSERT_THAT(sent, SizeIs(1));
  EXPECT_EQ(std::tuple(sent[0].egress.neighbour, sent[0].egress.hops_left, sent[0].payload),
            std::tuple(next, 1, record));
  EXPECT_EQ(dropped(DropReason::hop_limit), 1U);
  EXPECT_EQ(budget_.sessions.used(), 0U);
}

}  // namespace
}  // namespace mesagate::test
