// An authenticated but faulty peer fills each table past its limit, which the fuzzer's short inputs cannot.
#include <gtest/gtest.h>

#include "router/mesh/babel/babel.hpp"
#include "tests/properties/faulty_peer.hpp"

namespace mesagate::test {
namespace {

using namespace std::chrono_literals;

TEST(Bounds, APeerThatPosesAsEverMoreGateways) {
  FaultyPeer peer;
  constexpr std::size_t kEnd = link::NeighbourTable::kMaxNeighbours + 20;
  for (std::size_t count = 2; count < kEnd; ++count) {
    const auto number = static_cast<std::uint16_t>(count);
    peer.pose_as({GatewayId{number}, number, "peer"});
    peer.initiate(link::HandshakeKind::dial, FaultyPeer::endpoint(number));
    peer.send_control(peer.keys.back(), 0, Blob{0}, FaultyPeer::endpoint(number));
  }
  EXPECT_EQ(peer.peering.neighbours().size(), link::NeighbourTable::kMaxNeighbours);
  peer.peering.advance(peer.now + 1min);
  EXPECT_TRUE(peer.effects.keys.empty());
}

TEST(Bounds, APeerThatShakesHandsAgainAndAgain) {
  FaultyPeer peer;
  peer.pose_as({GatewayId{2}, 2, "peer"});
  for (int round = 0; round < 20; ++round) {
    peer.initiate(link::HandshakeKind::dial, FaultyPeer::endpoint(1));
    peer.send_control(peer.keys.back(), 0, Blob{0}, FaultyPeer::endpoint(1));
  }
  EXPECT_EQ(peer.effects.keys.size(), 4U);
  for (int round = 0; round < 300; ++round) peer.initiate(link::HandshakeKind::dial, FaultyPeer::endpoint(1));
  EXPECT_EQ(peer.effects.keys.size(), 4 + link::KeyTable::kMaxLooseKeys);
}

TEST(Bounds, ClosingAPathGivesItsKeysNoLongerLife) {
  FaultyPeer peer;
  peer.pose_as({GatewayId{2}, 2, "peer"});
  peer.initiate(link::HandshakeKind::dial, FaultyPeer::endpoint(1));
  peer.send_control(peer.keys.back(), 0, Blob{0}, FaultyPeer::endpoint(1));
  ASSERT_EQ(peer.peering.neighbours().size(), 1U);
  peer.now += 1h;
  const Blob goodbye{static_cast<std::uint8_t>(link::ControlKind::goodbye)};
  peer.send_control(peer.keys.back(), 1, goodbye, FaultyPeer::endpoint(1));
  ASSERT_TRUE(peer.peering.neighbours().empty());
  peer.peering.advance(peer.now);
  EXPECT_TRUE(peer.effects.keys.empty());
}

TEST(Bounds, APeerThatAdvertisesEverMoreNames) {
  babel::Babel router(GatewayId{1}, 0);
  router.add_neighbour(NeighbourId{1}, 1s);
  for (std::uint64_t origin = 2; origin < 2 + babel::Babel::kMaxDestinations + 100; ++origin) {
    router.receive(NeighbourId{1}, babel::Update{{.origin = GatewayId{origin}, .name = "n"}, 1, 96, 400}, {});
  }
  EXPECT_EQ(router.entries().size(), babel::Babel::kMaxDestinations);
  EXPECT_EQ(router.overflows(), 100U);
  router.advance(Clock::time_point(1h));
  EXPECT_TRUE(router.entries().empty());
}

}  // namespace
}  // namespace mesagate::test
