// Which limited neighbour may speak for which gateway. tests/e2e/links/test_faulty_neighbour.py tries the rest on a
// daemon.
#include "router/mesh/trust/route_filter.hpp"

#include <gmock/gmock.h>

#include "router/mesh/trust/gateway_id.hpp"

namespace mesagate::test {
namespace {

constexpr NeighbourId kAlice{1};
constexpr NeighbourId kMallory{2};
constexpr NeighbourId kCore{3};

/// A hub with two limited guests, and one neighbour on a link with a shared key.
class RouteFilters : public testing::Test {
 protected:
  RouteFilters() {
    config::Interface guests{.name = "guests", .identity_files = {{}}};
    for (const char* name : {"alice", "mallory"})
      guests.trust.push_back({.name = name, .offers = std::vector<std::string>{"game"}});
    babel::Babel::Outbox out;
    filter.configure({.name = "hub", .interfaces = {guests}}, {}, now, out);
    join(kCore, {"wan", "core", GatewayId{3}});
  }

  void join(NeighbourId id, const RouteFilter::Neighbour& neighbour) {
    neighbours[id] = neighbour;
    routing.add_neighbour(id, std::chrono::seconds(1));
    routing.describe_link(id, 96, false);
    routing.advance(now);
    filter.set_neighbours(neighbours, now);
  }
  /// Returns the metric that Babel was given.
  std::optional<babel::Metric> announce(NeighbourId from, GatewayId gateway, const std::string& name,
                                        babel::Metric metric = 0, babel::Seqno seqno = 0) {
    babel::Message message = babel::Update{{gateway, babel::Destination::Kind::gateway, name}, seqno, metric, 400};
    if (!filter.admit(from, message, now)) return std::nullopt;
    routing.receive(from, message, now);
    filter.refresh(now);
    return std::get<babel::Update>(message).metric;
  }
  [[nodiscard]] std::vector<NeighbourId> next_hops(GatewayId gateway) const {
    std::vector<NeighbourId> all;
    for (const auto& [destination, entry] : routing.entries()) {
      if (destination.origin == gateway && entry.routes.selected() != nullptr)
        all.push_back(entry.routes.selected()->via);
    }
    return all;
  }
  [[nodiscard]] bool may_send_as(NeighbourId sender, GatewayId gateway) const {
    return !filter.permissions()->refusal_from(sender, {.from = gateway});
  }

  Clock::time_point now{std::chrono::hours(1)};
  Log log{[](std::string_view /*line*/) {}};
  babel::Babel routing{GatewayId{100}, 0};
  RouteFilter filter{GatewayId{100}, routing, log};
  RouteFilter::Neighbours neighbours;
  GatewayId alice = gateway_id_for("alice", 1ULL << 40U);
  GatewayId mallory = gateway_id_for("mallory", 2ULL << 40U);
  GatewayId far{77};
};

TEST_F(RouteFilters, TheOwnerOfAnIdDisplacesOneWhoClaimedItFirst) {
  join(kMallory, {"guests", "mallory", alice});
  EXPECT_TRUE(announce(kMallory, alice, "mallory"));
  join(kAlice, {"guests", "alice", alice});
  EXPECT_EQ(announce(kAlice, alice, "alice"), 0);
  EXPECT_FALSE(announce(kMallory, alice, "mallory"));
  EXPECT_THAT(next_hops(alice), testing::ElementsAre(kAlice));
  EXPECT_TRUE(may_send_as(kAlice, alice));
  EXPECT_FALSE(may_send_as(kMallory, alice));
}

TEST_F(RouteFilters, AnUnlimitedNeighboursRouteDisplacesALimitedOnesWhateverItsSeqno) {
  join(kMallory, {"guests", "mallory", mallory});
  EXPECT_TRUE(announce(kMallory, far, "far", 0, 1000));
  EXPECT_TRUE(may_send_as(kMallory, far));
  announce(kCore, far, "far", 500);
  EXPECT_THAT(next_hops(far), testing::ElementsAre(kCore));
  EXPECT_FALSE(may_send_as(kMallory, far));
  EXPECT_FALSE(announce(kMallory, far, "far", 0, 2000));
  EXPECT_FALSE(announce(kMallory, GatewayId{78}, "far"));
}

TEST_F(RouteFilters, ARouteThatComesBackRoundACycleDoesNotDisplaceItself) {
  join(kAlice, {"guests", "alice", alice});
  const babel::Metric metric = announce(kAlice, far, "far", 96).value();
  announce(kCore, far, "far", static_cast<babel::Metric>(metric + 3 * 96));
  EXPECT_THAT(next_hops(far), testing::ElementsAre(kAlice));
  EXPECT_TRUE(may_send_as(kAlice, far));
}

TEST_F(RouteFilters, AGatewayBehindOneGuestIsNotAnothersToClaim) {
  join(kAlice, {"guests", "alice", alice});
  EXPECT_TRUE(announce(kAlice, far, "far", 96));
  join(kMallory, {"guests", "mallory", far});
  EXPECT_FALSE(announce(kMallory, far, "mallory"));
  EXPECT_FALSE(may_send_as(kMallory, far));
  EXPECT_TRUE(may_send_as(kAlice, far));
}

TEST_F(RouteFilters, AnUnvouchedMetricStaysSoWhenItsSumCarries) {
  join(kAlice, {"guests", "alice", alice});
  announce(kAlice, far, "far", 96);
  announce(kCore, far, "far", 0x7fff + 96);
  EXPECT_THAT(next_hops(far), testing::ElementsAre(kAlice));
  EXPECT_TRUE(may_send_as(kAlice, far));
}

TEST_F(RouteFilters, AGatewayBehindAnotherHubsGuestIsNotOursToClaim) {
  announce(kCore, far, "far", RouteFilter::kUnvouched + 2 * 96);
  join(kMallory, {"guests", "mallory", mallory});
  EXPECT_FALSE(announce(kMallory, far, "far", 1000));
  EXPECT_FALSE(may_send_as(kMallory, far));
}

TEST_F(RouteFilters, ATraceNamesOnlyItsTwoEndsToAGuestThatMayNotReachEverything) {
  config::Interface guests{.name = "guests", .identity_files = {{}}};
  guests.trust.push_back({.name = "alice", .reaches = std::vector<std::string>{"logs"}});
  babel::Babel::Outbox out;
  filter.configure({.name = "hub", .interfaces = {guests}}, neighbours, now, out);
  join(kAlice, {"guests", "alice", alice});
  const auto name_told = [&](NeighbourId to, std::uint8_t hop, bool arrived) {
    std::vector<babel::Message> messages{babel::TraceAnswer{{alice, far, 1, hop}, 9, arrived, "name"}};
    filter.conceal(to, messages);
    return std::get<babel::TraceAnswer>(messages.at(0)).name;
  };
  EXPECT_EQ(name_told(kAlice, 1, false), "name");
  EXPECT_EQ(name_told(kAlice, 2, false), "(hidden)");
  EXPECT_EQ(name_told(kAlice, 3, true), "name");
  EXPECT_EQ(name_told(kCore, 2, false), "name");
}

TEST_F(RouteFilters, OnlyANeighbourThatWeDialStandsInForAListedGatewayAndOnlyWhileThatHasNoLink) {
  config::Interface guests{.name = "guests", .identity_files = {{}}};
  for (const char* name : {"alice", "mallory"})
    guests.trust.push_back({.name = name, .offers = std::vector<std::string>{"game"}});
  join(kMallory, {"guests", "mallory", mallory});
  EXPECT_FALSE(announce(kMallory, alice, "alice", 96));

  guests.trust.back().addresses.emplace_back();
  babel::Babel::Outbox out;
  filter.configure({.name = "hub", .interfaces = {guests}}, neighbours, now, out);
  EXPECT_EQ(announce(kMallory, alice, "alice", 96), RouteFilter::kUnvouched + 96);
  EXPECT_TRUE(may_send_as(kMallory, alice));
  EXPECT_FALSE(announce(kMallory, far, "hub"));

  join(kAlice, {"guests", "alice", alice});
  EXPECT_FALSE(may_send_as(kMallory, alice));
  EXPECT_FALSE(announce(kMallory, alice, "alice", 96));
  EXPECT_FALSE(announce(kMallory, far, "alice", 96));

  join(kAlice, {"guests", "alice", alice, true});
  EXPECT_TRUE(announce(kMallory, alice, "alice", 96));
  EXPECT_EQ(filter.permissions()->speakers.at(alice), kMallory);
}

TEST_F(RouteFilters, AGuestFillsOnlyItsShareOfTheTable) {
  join(kMallory, {"guests", "mallory", mallory});
  for (std::uint64_t id = 1000; id < 3000; ++id) {
    babel::Message message = babel::Update{{GatewayId{id}, babel::Destination::Kind::gateway, "x"}, 0, 0, 400};
    if (filter.admit(kMallory, message, now)) routing.receive(kMallory, message, now);
  }
  EXPECT_EQ(routing.entries().size(), RouteFilter::kMaxDestinations);
  EXPECT_EQ(filter.refused(kMallory), 2000 - RouteFilter::kMaxDestinations);
}

TEST_F(RouteFilters, ARevokedGatewaysFlowsEndUntilAnotherWayLeadsToIt) {
  join(kAlice, {"guests", "alice", alice});
  announce(kAlice, alice, "alice");
  filter.revoke(kAlice, now);
  EXPECT_FALSE(may_send_as(kAlice, alice));
  EXPECT_FALSE(filter.permissions()->allows_flow(alice, network_id("logs")));
  announce(kCore, alice, "alice", 96);
  EXPECT_TRUE(filter.permissions()->allows_flow(alice, network_id("logs")));
}

}  // namespace
}  // namespace mesagate::test
