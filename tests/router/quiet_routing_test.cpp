// Digests in place of full updates. babel_test.cpp has the internetworks that must converge with them.
#include <gmock/gmock.h>

#include "router/mesh/trust/route_filter.hpp"
#include "tests/router/simulation.hpp"
#include "tests/support/waiting.hpp"

namespace mesagate::test {
namespace {

using Shape = Simulation::Shape;

#ifdef NDEBUG
constexpr std::size_t kManySpokes = 250;
#else
constexpr std::size_t kManySpokes = 30;  // More take too long without optimisation.
#endif

/// For each link, in both directions together. Each second, the cost of so many links changes by up to 200.
double bytes_per_second(Simulation& net, int seconds, std::size_t shaken = 0) {
  const std::uint64_t before = net.bytes;
  for (int second = 0; second < seconds; ++second) {
    for (std::size_t link = 0; link < shaken; ++link) net.shake_a_links_cost(200);
    net.run(1s);
  }
  return static_cast<double>(net.bytes - before) / seconds / static_cast<double>(net.links());
}

TEST(Hubs, CostASpokeTheSameAtRestHoweverManyThereAre) {
  for (const std::size_t spokes : {std::size_t{10}, kManySpokes}) {
    Simulation net(spokes + 1, 1, link::Version::v3, Shape::hub);
    net.run(10s);
    EXPECT_LT(bytes_per_second(net, 20), 42) << spokes;
    net.loss = 0.1;
    EXPECT_LT(bytes_per_second(net, 20), 45) << spokes;
    EXPECT_TRUE(net.has_converged());
  }
}

TEST(Hubs, StopPassingOnJitter) {
  for (const Shape shape : {Shape::hub, Shape::two_hubs}) {
    Simulation net(9, 1, link::Version::v3, shape);
    const double at_first = bytes_per_second(net, 60, 8);
    bytes_per_second(net, 200, 8);
    EXPECT_LT(bytes_per_second(net, 200, 8), at_first / 5);
    EXPECT_EQ(net.loops, 0U);
  }
}

/// A hub with `trust`, and its guest Bob, with nothing lost between them unless the test says so.
class QuietPair : public testing::Test {
 protected:
  using Names = std::vector<std::string>;
  static constexpr NeighbourId kOther{1};

  QuietPair() {
    hub.originate("hub", {{"logs", 0}, {"metrics", 0}});
    bob.originate("bob", {{"game", 0}});
    for (babel::Babel* router : {&hub, &bob}) {
      router->add_neighbour(kOther, 1s);
      router->describe_link(kOther, 96, false);
      router->set_quiet(kOther, true);
    }
    limit({}, {"logs"});
    run(10s);
  }

  /// The retractions that a reload sends get lost.
  void limit(const Names& offers, const Names& reaches) {
    const config::Interface guests{
        .name = "guests", .identity_files = {{}}, .trust = {{.name = "bob", .offers = offers, .reaches = reaches}}};
    babel::Babel::Outbox lost;
    filter.configure({.name = "hub", .interfaces = {guests}}, {{kOther, {"guests", "bob", GatewayId{2}}}}, now, lost);
  }

  /// Returns how many updates were sent.
  int run(Duration time, bool is_lost = false) {
    int updates = 0;
    for (const auto end = now + time; now < end; now += 50ms) {
      filter.refresh(now);
      std::vector<babel::Message> down = hub.advance(now)[kOther];
      filter.conceal(kOther, down);
      const std::vector<babel::Message> up = bob.advance(now)[kOther];
      for (const auto& messages : {down, up}) {
        for (const babel::Message& one : messages) updates += std::holds_alternative<babel::Update>(one) ? 1 : 0;
      }
      if (is_lost) continue;
      for (const babel::Message& one : bob.expand_digests(kOther, down, now)) bob.receive(kOther, one, now);
      for (babel::Message& one : hub.expand_digests(kOther, up, now)) {
        if (filter.admit(kOther, one, now)) hub.receive(kOther, one, now);
      }
    }
    return updates;
  }

  static Names learned(const babel::Babel& router) {
    Names names;
    for (const auto& [destination, entry] : router.entries()) {
      if (entry.routes.selected() != nullptr) names.push_back(destination.name);
    }
    return names;
  }

  Clock::time_point now{1h};
  Log log{[](std::string_view /*line*/) {}};
  babel::Babel hub{GatewayId{1}, 0};
  babel::Babel bob{GatewayId{2}, 0};
  RouteFilter filter{GatewayId{1}, hub, log};
};

TEST_F(QuietPair, RoutesThatAreHiddenOrRefusedBringNoUpdates) {
  EXPECT_EQ(run(60s), 0);
  EXPECT_EQ(learned(bob), (Names{"hub", "logs"}));
  EXPECT_EQ(learned(hub), Names{"bob"});
  EXPECT_EQ(filter.refused_routes(kOther).size(), 1U);
}

TEST_F(QuietPair, NewLimitsTakeHoldThoughAllThatTheReloadSendsIsLost) {
  limit({"game"}, {"metrics"});
  run(1s, true);
  run(5s);
  EXPECT_THAT(learned(bob), testing::Contains("metrics"));
  EXPECT_EQ(learned(hub), (Names{"bob", "game"}));
  EXPECT_THAT(filter.refused_routes(kOther), testing::IsEmpty());
  run(20s);
  EXPECT_EQ(learned(bob), (Names{"hub", "metrics"}));
  EXPECT_EQ(run(30s), 0);
}

TEST_F(QuietPair, TheNextDigestMendsALostRetraction) {
  hub.originate("hub", {});
  run(1s, true);
  EXPECT_THAT(learned(bob), testing::Contains("logs"));
  run(5s);
  EXPECT_EQ(learned(bob), Names{"hub"});
}

TEST_F(QuietPair, RoutesLastWhileTheEndsDisagreeOnTheVersion) {
  for (babel::Babel* router : {&hub, &bob}) {
    for (const bool quiet : {false, true}) {
      router->set_quiet(kOther, quiet);
      for (int second = 0; second < 40; ++second) {
        run(1s);
        ASSERT_EQ(learned(bob), (Names{"hub", "logs"}));
        ASSERT_EQ(learned(hub), Names{"bob"});
      }
    }
    EXPECT_EQ(run(20s), 0);
  }
}

TEST_F(QuietPair, RoutesLastThroughAnUpgrade) {
  const std::vector<babel::Message> last_words = bob.announce_pause(5s, now)[kOther];
  for (babel::Message& one : hub.expand_digests(kOther, last_words, now)) {
    if (filter.admit(kOther, one, now)) hub.receive(kOther, one, now);
  }
  const babel::Snapshot snapshot = bob.snapshot(now);
  bob = babel::Babel(GatewayId{2}, bob.seqno());
  bob.originate("bob", {{"game", 0}});
  bob.add_neighbour(kOther, 1s);
  bob.describe_link(kOther, 96, false);
  bob.set_quiet(kOther, true);
  bob.restore(snapshot, now);
  for (int second = 0; second < 20; ++second) {
    run(1s);
    ASSERT_EQ(learned(bob), (Names{"hub", "logs"}));
    ASSERT_EQ(learned(hub), Names{"bob"});
  }
  EXPECT_EQ(run(20s), 0);
}

TEST_F(QuietPair, ANeighbourThatNeverStopsAskingGetsAFullUpdateEveryFourHellos) {
  int full_updates = 0;
  for (const auto end = now + 400s; now < end; now += 100ms) {
    hub.receive(kOther, babel::RouteRequest{}, now);
    const std::vector<babel::Message> sent = hub.advance(now)[kOther];
    if (!sent.empty() && std::holds_alternative<babel::Update>(sent.front())) ++full_updates;
  }
  EXPECT_THAT(full_updates, testing::AllOf(testing::Ge(100), testing::Le(108)));
}

TEST_F(QuietPair, AFloodOfDigestsIsHeededOnce) {
  hub.receive(kOther, babel::DigestRequest{}, now += 1s);
  const std::vector<babel::Message> flood(100, hub.advance(now)[kOther].at(0));
  EXPECT_EQ(bob.expand_digests(kOther, flood, now).size(), flood.size() + learned(bob).size());
}

TEST_F(QuietPair, NoMoreIsKeptOfANeighbourThanTheTableHolds) {
  std::vector<babel::Message> messages;
  babel::Digest digest;
  bob.set_quiet(kOther, false);
  bob.set_quiet(kOther, true);
  for (std::uint64_t origin = 9; messages.size() <= babel::Babel::kMaxDestinations; ++origin) {
    const babel::Destination destination{GatewayId{origin}, babel::Destination::Kind::gateway, "g"};
    messages.emplace_back(babel::Update{destination, 0, 0, 400});
    digest.sum += babel::digest_term(destination, 0, 0);
  }
  messages.emplace_back(digest);
  EXPECT_EQ(bob.expand_digests(kOther, messages, now += 1s).size(), messages.size());
  EXPECT_THAT(bob.advance(now)[kOther], testing::Contains(babel::Message(babel::RouteRequest{})));
}

TEST(Damping, NeverHoldsBackALargeChangeAndEndsWithTheRoute) {
  babel::Damping damping;
  const babel::Route low{.metric = 100};
  const babel::Route high{.metric = 300};
  for (int round = 0; round < 50; ++round) {
    damping.note_announcement(low, high);
    damping.note_announcement(high, low);
  }
  EXPECT_EQ(damping.threshold(), 1024);
  damping.note_announcement(low, {});
  EXPECT_EQ(damping.threshold(), 32);
}

}  // namespace
}  // namespace mesagate::test
