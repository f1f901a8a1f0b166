// Handshakes, versions, dialling, key renewal, roaming and upgrades, on a virtual clock.
#include <gmock/gmock.h>

#include "tests/drivers/link_simulation.hpp"

namespace mesagate::test {
namespace {

using link::Version;

/// Each test runs between two gateways of today, and between one of today and one of version 1.
class Peerings : public testing::TestWithParam<Version> {
 protected:
  LinkPair net{1, 100ms, GetParam()};
  LinkNode& west = net.west;
  LinkNode& east = net.east;
};
INSTANTIATE_TEST_SUITE_P(Versions, Peerings, testing::Values(Version::v1, Version::v2, Version::v3));

TEST_P(Peerings, AgreeOnTheHighestVersionThatBothSpeakWhoeverDials) {
  for (const bool west_dials : {true, false}) {
    LinkPair pair(1, 100ms, GetParam());
    pair.dial(west_dials ? pair.west : pair.east, (west_dials ? pair.east : pair.west).addresses);
    pair.run(1s);
    EXPECT_EQ(pair.west.neighbour().version, GetParam());
    EXPECT_EQ(pair.east.neighbour().version, GetParam());
  }
}

TEST(Versions, NoChangeToAHandshakeFrameLeadsToALowerOne) {
  LinkPair net;
  net.dial(net.west, net.east.addresses);
  net.west.peering->advance(net.now);
  LinkNode* from = &net.west;
  LinkNode* to = &net.east;
  for (int message = 0; message < 2; ++message, std::swap(from, to)) {
    const SentFrame frame = from->take_sent().at(0);
    for (std::size_t index = 0; index < frame.bytes.size(); ++index) {
      Blob changed = frame.bytes;
      changed[index] ^= 3U;  // This turns a version 2 into a 1.
      to->peering->receive(changed, {frame.from}, net.now);
    }
    EXPECT_THAT(to->receive_keys, testing::IsEmpty());
    to->receive(frame.bytes, {frame.from}, net.now);
    EXPECT_EQ(to->receive_keys.begin()->second->version(), Version::latest);
  }
}

TEST_P(Peerings, KeysAreRenewedWithoutLosingAFrameEvenWhenHandshakesGetLost) {
  net.connect();
  const link::KeyId first = west.tx.begin()->second.best.keys->id();
  net.set_both({.loss = 0.15, .jitter = 300ms});
  net.spare_data = true;
  net.data_period = 100ms;
  net.run(10min);
  EXPECT_EQ(net.finish_data(), 0);
  for (const LinkNode* node : {&west, &east}) {
    EXPECT_GE(node->keys_used.size(), 5U);
    EXPECT_GT(node->data_opened, 5900);
    EXPECT_EQ(node->neighbours_lost, 0);
    EXPECT_FALSE(node->receive_keys.contains(first)) << "old keys must go";
  }
}

TEST_P(Peerings, ARoundTripOfManyHellosPushesOutNoKeyInUse) {
  net.set_both({.delay = 400ms});
  net.data_period = 50ms;
  net.connect(5min);
  EXPECT_EQ(net.finish_data(), 0);
  EXPECT_EQ(west.outages + east.outages, 0);
  EXPECT_THAT(west.refusals, testing::IsEmpty());
  EXPECT_THAT(west.keys_used.size(), testing::AllOf(testing::Ge(3U), testing::Le(4U)));
}

TEST_P(Peerings, DiallingEachOtherAtOnceGivesOneLinkWithOnePath) {
  net.data_period = 100ms;
  net.dial(east, west.addresses);
  net.connect(5min);
  EXPECT_EQ(net.finish_data(), 0);
  for (const LinkNode* node : {&west, &east}) {
    EXPECT_EQ(node->peering->neighbours().size(), 1U);
    EXPECT_EQ(node->neighbour().paths.size(), 1U);
    EXPECT_EQ(node->neighbours_lost, 0);
  }
}

TEST_P(Peerings, AReloadLeavesNothingDueInThePast) {
  net.connect(3050ms);
  west.peering->configure(west.settings, net.now);
  EXPECT_GT(west.peering->advance(net.now), net.now);
}

TEST_P(Peerings, AnotherKeyGetsNoAnswerAndLeavesNoState) {
  east.settings.keyring = shared_keyring({Key::random()});
  east.peering->configure(east.settings, net.now);
  net.connect(1s);
  EXPECT_GE(east.refusals[DropReason::unauthenticated], 9);
  EXPECT_TRUE(east.receive_keys.empty() && west.refusals.empty() && west.receive_keys.empty());
  EXPECT_EQ(east.peering->advance(net.now), Clock::time_point::max());
}

// After a restart the responder cannot know that the first messages are old, and answers. Nothing comes of it.
TEST_P(Peerings, AHandshakeFromAnEarlierLifeCannotDisturbTheLink) {
  std::vector<SentFrame> recording;
  net.recording = &recording;
  net.connect();
  net.nodes.clear();
  net.recording = nullptr;
  LinkNode& new_west = net.add(1);
  LinkNode& new_east = net.add(2, GetParam());
  net.dial(new_west, new_east.addresses);
  net.run(3s);
  const auto keys = new_east.keys_used;
  for (const SentFrame& frame : recording) new_east.receive(frame.bytes, {at("203.0.113.9:9")}, net.now);
  net.run(20s);
  EXPECT_EQ(new_east.keys_used, keys);
  EXPECT_EQ(new_east.neighbour().endpoint().remote, new_west.addresses.front());
  EXPECT_EQ(new_east.neighbours_lost, 0);
  EXPECT_LE(new_east.receive_keys.size(), keys.size());
}

// The same keys a second time would start their nonces again.
TEST_P(Peerings, AResponseCountsOnce) {
  net.dial(west, east.addresses);
  west.peering->advance(net.now);
  east.receive(west.carrier.sent.at(0).bytes, {west.addresses.front()}, net.now);
  for (int copy = 0; copy < 2; ++copy) west.receive(east.carrier.sent.at(0).bytes, {east.addresses.front()}, net.now);
  EXPECT_EQ(west.refusals[DropReason::replayed], 1);
}

TEST_P(Peerings, OurOwnCallComingBackDoesNotEndTheDialling) {
  net.dial(west, east.addresses);
  west.peering->advance(net.now);
  west.receive(west.take_sent().at(0).bytes, {east.addresses.front()}, net.now);
  net.run(3s);
  EXPECT_EQ(west.peering->neighbours().size(), 1U);
}

TEST_P(Peerings, ASilentNeighbourIsForgottenWithItsKeys) {
  net.connect();
  net.set_both({.loss = 1});
  net.run(15s);
  EXPECT_EQ(east.neighbours_lost, 1);
  EXPECT_THAT(east.receive_keys, testing::IsEmpty());
  net.set_both({});
  net.run(3s);
  EXPECT_EQ(east.peering->neighbours().size(), 1U);
}

TEST_P(Peerings, APeerIsStillDialledAfterAnotherNeighbourHasAnsweredAtItsAddress) {
  const Address contested = at("198.51.100.1:7700");
  net.connect();
  east.addresses.push_back(contested);
  net.dial(west, {contested}, "south");
  net.run(3s);
  east.addresses.pop_back();
  net.add(3).addresses = {contested};
  net.run(3s);
  EXPECT_EQ(west.peering->neighbours().size(), 2U);
  EXPECT_EQ(west.neighbours_lost, 0);
}

TEST_P(Peerings, ALateControlFrameFromTheOldAddressDoesNotUndoAMove) {
  net.connect();
  east.peering->send_routing(NeighbourId{1}, {});
  west.peering->send_routing(NeighbourId{1}, {});
  const SentFrame late = west.take_sent().back();
  west.addresses = {at("198.51.100.1:9")};
  west.send_data(false);
  const SentFrame moved = west.take_sent().back();
  for (const SentFrame& frame : {moved, late}) east.receive(frame.bytes, {frame.from, frame.to.ip}, net.now);
  EXPECT_EQ(east.neighbour().endpoint().remote, moved.from);

  west.addresses = {late.from};
  net.data_period = 1ms;
  EXPECT_LE(net.run_until([&] { return east.neighbour().endpoint().remote == late.from; }, 1s), 15ms)
      << "a real return is followed after a round trip";
}

/// The caller shakes hands with the east gateway, and its frames arrive as if from the west one.
void join_from_wests_address(LinkPair& net, LinkNode& caller) {
  net.dial(caller, net.east.addresses);
  caller.peering->advance(net.now);
  for (int turn = 0; turn < 2; ++turn) {
    for (const SentFrame& frame : caller.take_sent()) net.east.receive(frame.bytes, {net.west.addresses[0]}, net.now);
    for (const SentFrame& frame : net.east.take_sent()) caller.receive(frame.bytes, {frame.from}, net.now);
  }
}

TEST_P(Peerings, OneNeighboursFrameFromAnothersAddressErasesNothing) {
  net.connect();
  join_from_wests_address(net, net.add(3));
  EXPECT_EQ(east.peering->neighbours().size(), 2U);
  EXPECT_EQ(east.neighbours_lost, 0);
}

TEST_P(Peerings, AnotherInterfaceOfANeighbourReplacesItOnlyInVersionOne) {
  net.connect();
  join_from_wests_address(net, net.add(1));
  EXPECT_EQ(east.neighbours_lost, GetParam() == Version::v1 ? 1 : 0);
}

TEST_P(Peerings, ARestartedNeighbourReplacesItsPredecessorAtOnce) {
  net.connect();
  west.addresses = {at("198.51.100.1:9")};
  net.set_wires(west.addresses[0], east.addresses[0], {.loss = 1});
  LinkNode& successor = net.add(1);
  successor.settings.self.gateway = GatewayId{99};
  successor.peering->configure(successor.settings, net.now);
  net.dial(successor, east.addresses);
  net.run(20ms);
  EXPECT_EQ(east.neighbours_lost, 1);
  EXPECT_EQ(east.neighbour().incarnation, successor.settings.self.incarnation);
}

TEST_P(Peerings, AnUpgradeLosesNothingRepeatsNoNonceAndAcceptsNoReplay) {
  std::vector<SentFrame> recording;
  net.recording = &recording;
  net.set_both({.delay = 75ms, .jitter = 5ms});
  net.data_period = 10ms;
  net.connect(118s);
  // The upgrades go on while the keys are renewed, so that some fall within a handshake.
  for (int round = 0; round < 12; ++round) {
    west.begin_upgrade(net.now);
    net.run(600ms);
    west.finish_upgrade(net.now);
    net.run(round * 35ms + 100ms);
  }
  EXPECT_EQ(net.finish_data(), 0);
  EXPECT_EQ(west.outages + east.outages + east.neighbours_lost, 0);
  EXPECT_GE(east.keys_used.size(), 2U);

  net.recording = nullptr;
  west.begin_upgrade(net.now);
  west.finish_upgrade(net.now);
  const int opened = west.data_opened;
  std::set<std::pair<Address, Blob>> nonces;
  for (const SentFrame& frame : recording) {
    if (link::FrameHeader::read(frame.bytes)->type > link::FrameType::control) continue;
    const Blob header(frame.bytes.begin(), frame.bytes.begin() + link::kHeaderBytes);
    ASSERT_TRUE(nonces.emplace(frame.from, header).second);
    if (frame.to == west.addresses.front()) west.receive(frame.bytes, {frame.from}, net.now);
  }
  EXPECT_EQ(west.data_opened, opened);
}

}  // namespace
}  // namespace mesagate::test
