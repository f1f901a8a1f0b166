#include "tests/router/simulation.hpp"

#include <gmock/gmock.h>

#include "tests/support/waiting.hpp"

namespace mesagate::test {
namespace {

struct World {
  std::size_t gateways;
  unsigned seed;
  int upsets;
  std::optional<link::Version> version = link::Version::v2;  // Without one, the links mix all versions.
};

void PrintTo(const World& world, std::ostream* out) {  // NOLINT(readability-identifier-naming): GoogleTest's name
  *out << world.gateways << "_gateways_seed_" << world.seed << "_version_"
       << (world.version ? std::to_string(static_cast<int>(*world.version)) : "mixed");
}

class Internetworks : public testing::TestWithParam<World> {};

TEST_P(Internetworks, NeverLoopAndConvergeToShortestPaths) {
  const World world = GetParam();
  Simulation net(world.gateways, world.seed, world.version);
  ASSERT_TRUE(net.converge(60s)) << "at the start";

  net.loss = 0.1;
  net.jitter = 100ms;
  for (int upset = 0; upset < world.upsets; ++upset) {
    if (upset % 6 == 3) net.partition();
    if (upset % 6 == 5) net.mend_all();
    net.cut_a_link();
    net.change_a_links_loss();
    if (!world.version) net.change_a_links_version();
    net.restart(net.pick(world.gateways), net.pick(2) == 0);
    net.run(static_cast<int>(net.pick(4000)) * 1ms);
  }
  net.loss = 0;
  net.jitter = {};
  net.partition();
  EXPECT_TRUE(net.converge(90s)) << "in pieces";
  net.mend_all();
  EXPECT_TRUE(net.converge(90s)) << "whole again";
  EXPECT_EQ(net.loops, 0U);
}

std::vector<World> worlds() {
  std::vector<World> all{
      {4, 1, 12}, {12, 2, 12}, {12, 2, 12, link::Version::v1}, {12, 2, 12, link::Version::v3}, {12, 2, 12, {}}};
#ifdef NDEBUG  // the others take too long without optimisation
  for (unsigned seed = 3; seed < 13; ++seed)
    all.push_back({20, seed, 30, seed % 2 == 0 ? link::Version::v1 : link::Version::v2});
  for (unsigned seed = 1; seed < 7; ++seed)
    all.insert(all.end(), {{20, seed, 30, link::Version::v3}, {12, seed + 2, 12, {}}});
  all.insert(all.end(), {{60, 13, 12}, {200, 14, 6}});
#endif
  return all;
}

INSTANTIATE_TEST_SUITE_P(Random, Internetworks, testing::ValuesIn(worlds()));

using babel::Destination;
using babel::kInfinity;

/// One router, with neighbours that the test speaks for.
class OneRouter : public testing::Test {
 protected:
  static constexpr NeighbourId kLeft{1};
  static constexpr NeighbourId kRight{2};

  OneRouter() {
    for (const NeighbourId id : {kLeft, kRight}) router.add_neighbour(id, 1s);
    for (int round = 0; round < 2; ++round) receive_hellos({kLeft, kRight});
  }

  babel::Babel::Outbox receive_hellos(std::initializer_list<NeighbourId> neighbours) {
    now += 1s;
    ++hellos;
    for (const NeighbourId id : neighbours) {
      router.receive(id, babel::Hello{hellos, 1000, 0}, now);
      router.receive(id, babel::Ihu{96, 0, 0}, now);
    }
    return router.advance(now);
  }

  babel::Babel::Outbox receive_update(NeighbourId from, babel::Seqno seqno, babel::Metric metric) {
    router.receive(from, babel::Update{far, seqno, metric, 400}, now);
    return router.advance(now);
  }

  NeighbourId next_hop() {
    const babel::Route* route = router.entries().at(far).routes.selected();
    return route != nullptr ? route->via : NeighbourId{};
  }

  const Destination far{GatewayId{9}, Destination::Kind::gateway, "far"};
  babel::Babel router{GatewayId{1}, 0};
  Clock::time_point now{1h};
  babel::Seqno hellos = 0;
};

TEST_F(OneRouter, AnUnfeasibleRouteWaitsForANewSequenceNumberAcrossTheWrap) {
  receive_update(kLeft, 65535, 100);
  receive_update(kRight, 65535, 196);
  auto out = receive_update(kLeft, 65535, kInfinity);
  EXPECT_EQ(next_hop(), NeighbourId{});
  EXPECT_THAT(out[kRight], testing::Contains(babel::Message(babel::SeqnoRequest{far, 0, 64})));
  out = receive_update(kRight, 0, 196);
  EXPECT_EQ(next_hop(), kRight);
  EXPECT_THAT(out[kLeft], testing::Contains(babel::Message(babel::Update{far, 0, 292, 400})));
}

TEST_F(OneRouter, ARiseInCostFurtherOnDoesNotInterruptTheRoute) {
  receive_update(kLeft, 7, 100);
  auto out = receive_update(kLeft, 7, 900);
  EXPECT_EQ(next_hop(), kLeft);
  EXPECT_THAT(out[kLeft], testing::Contains(babel::Message(babel::SeqnoRequest{far, 8, 64})));
  EXPECT_THAT(out[kRight], testing::Contains(babel::Message(babel::Update{far, 7, 996, 400})));
}

TEST_F(OneRouter, ABetterRouteThatLagsIsAskedOnlyToCatchUp) {
  receive_update(kLeft, 8, 900);
  auto out = receive_update(kRight, 7, 100);
  EXPECT_EQ(next_hop(), kLeft);
  EXPECT_THAT(out[kRight], testing::Contains(babel::Message(babel::SeqnoRequest{far, 8, 64})));
  receive_update(kRight, 8, 100);
  for (int round = 0; round < 3; ++round) receive_hellos({kLeft, kRight});
  EXPECT_EQ(next_hop(), kRight);
}

TEST_F(OneRouter, ALinkThatReturnsDoesNotBringItsOldRoutesBack) {
  receive_update(kLeft, 1, 100);
  for (int round = 0; round < 4; ++round) receive_hellos({kRight});
  receive_hellos({kLeft, kRight});
  auto out = receive_hellos({kLeft, kRight});
  EXPECT_EQ(router.link_to(kLeft).cost(), 96);
  EXPECT_EQ(next_hop(), NeighbourId{});
  EXPECT_THAT(out[kLeft], testing::Contains(babel::Message(babel::RouteRequest{})));
}

TEST_F(OneRouter, ARetractionAlsoGoesToANeighbourThatIsNotHeard) {
  receive_update(kLeft, 1, 100);
  for (int round = 0; round < 4; ++round) receive_hellos({kLeft});
  auto out = receive_update(kLeft, 1, kInfinity);
  EXPECT_THAT(out[kRight], testing::Contains(babel::Message(babel::Update{far, 0, kInfinity, 400})));
}

TEST_F(OneRouter, ARetractionIsRepeatedOnANewPathUntilTheRouteWouldHaveExpired) {
  const Destination own{GatewayId{1}, Destination::Kind::network, "dns"};
  const auto has_retraction = testing::Contains(babel::Message(babel::Update{own, 2, kInfinity, 400}));
  router.originate("self", {{"dns", 0}});
  router.originate("self", {});
  for (int round = 0; round < 6; ++round) receive_hellos({kLeft, kRight});
  router.repeat_updates(kLeft);
  EXPECT_THAT(router.advance(now)[kLeft], has_retraction);
  for (int round = 0; round < 14; ++round) receive_hellos({kLeft, kRight});
  EXPECT_FALSE(router.entries().contains(own));
}

TEST_F(OneRouter, AStandbyLinkOfVersionOneIsDearInBothDirections) {
  router.describe_link(kLeft, std::nullopt, true);
  const auto is_dear = testing::VariantWith<babel::Ihu>(testing::Field(&babel::Ihu::rxcost, 96 + 4096));
  EXPECT_THAT(receive_hellos({kLeft, kRight})[kLeft], testing::Contains(is_dear));
  EXPECT_EQ(router.link_to(kLeft).cost(), 96 + 4096);
}

TEST_F(OneRouter, AsksForARouteBeforeItExpires) {
  const auto has_request = testing::Contains(babel::Message(babel::RouteRequest{}));
  receive_update(kLeft, 1, 100);
  for (int round = 0; round < 8; ++round)
    EXPECT_THAT(receive_hellos({kLeft, kRight})[kLeft], testing::Not(has_request));
  for (int round = 0; round < 5; ++round) EXPECT_THAT(receive_hellos({kLeft, kRight})[kLeft], has_request);
  EXPECT_EQ(next_hop(), kLeft);
}

TEST_F(OneRouter, KeepsItsLinksRoutesAndFeasibilityDistancesAcrossAnUpgrade) {
  receive_update(kLeft, 7, 100);
  receive_update(kLeft, 7, 900);
  receive_update(kRight, 7, 300);  // This is better, but may lead back through us.
  const auto last_hello = std::get<babel::Hello>(router.announce_pause(5s, now)[kLeft].at(0));
  EXPECT_EQ(last_hello.interval_ms, 5000);
  const babel::Snapshot snapshot = router.snapshot(now);

  now += 4s;
  router = babel::Babel(GatewayId{1}, 0);
  for (const NeighbourId id : {kLeft, kRight}) router.add_neighbour(id, 1s);
  router.restore(snapshot, now);
  EXPECT_EQ(next_hop(), kLeft);
  const auto messages = router.advance(now)[kLeft];
  const auto is_next_hello =
      testing::VariantWith<babel::Hello>(testing::Field(&babel::Hello::seqno, last_hello.seqno + 1));
  EXPECT_THAT(messages, testing::Contains(is_next_hello));
  for (int round = 0; round < 8; ++round) receive_hellos({kLeft, kRight});
  EXPECT_EQ(next_hop(), kLeft);
}

TEST_F(OneRouter, ALinkIsDownAfterTwoMissedHellosAndNotBefore) {
  receive_update(kLeft, 1, 100);
  router.advance(now + 2499ms);
  EXPECT_EQ(next_hop(), kLeft);
  router.advance(now + 2500ms);
  EXPECT_EQ(next_hop(), NeighbourId{});
}

TEST_F(OneRouter, ANeighbourThatCannotHearUsIsNotUsed) {
  receive_update(kLeft, 1, 100);
  router.receive(kLeft, babel::Ihu{kInfinity, 0, 0}, now);
  router.advance(now);
  EXPECT_EQ(next_hop(), NeighbourId{});
}

TEST_F(OneRouter, AFaultyNeighbourCannotGrowTheTableWithoutBound) {
  for (std::uint64_t origin = 2; origin < babel::Babel::kMaxDestinations + 12; ++origin) {
    router.receive(kLeft, babel::Update{{GatewayId{origin}, Destination::Kind::gateway, "g"}, 0, 0, 400}, now);
  }
  EXPECT_EQ(router.entries().size(), babel::Babel::kMaxDestinations);
  EXPECT_EQ(router.overflows(), 10U);
}

TEST(HelloExchange, DelayAddsUpTo150ToTheCost) {
  for (const auto& [round_trip, cost] : {std::pair(9U, 96), std::pair(65U, 171), std::pair(500U, 246)}) {
    babel::HelloExchange link(1s);
    const Clock::time_point now{10s};
    for (babel::Seqno seqno = 0; seqno < 2; ++seqno) link.receive(babel::Hello{seqno, 1000, 5000}, now);
    link.receive(babel::Ihu{96, 10'000'000 - (round_trip + 2) * 1000, 3000}, now);  // it held our Hello for 2 ms
    EXPECT_EQ(link.cost(), cost);
  }
}

TEST(Messages, KeepTheBytesOfVersionOneAndSkipWhatTheyDoNotKnow) {
  const std::vector<babel::Message> messages{
      babel::Update{{GatewayId{5}, Destination::Kind::network, "dns"}, 7, 192, 400}};
  const Blob bytes{2, 19, 0, 0, 0, 0, 0, 0, 0, 5, 1, 3, 'd', 'n', 's', 0, 7, 0, 192, 1, 144};
  EXPECT_THAT(babel::encode(messages, 100), testing::ElementsAre(bytes));
  Blob later = bytes;
  later[1] += 1;
  later.insert(later.end(), {0xee, 200, 2, 1, 1});
  EXPECT_EQ(babel::decode(later), messages);
  EXPECT_EQ(babel::decode(Bytes(bytes).first(20)), std::nullopt);
}

}  // namespace
}  // namespace mesagate::test
