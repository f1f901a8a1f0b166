// Identities, revoking and changes of keys, on a virtual clock.
#include <gmock/gmock.h>

#include "tests/drivers/link_simulation.hpp"
#include "tests/support/keyrings.hpp"

namespace mesagate::test {
namespace {

class LinkTrust : public testing::Test {
 protected:
  LinkTrust() {
    net.set_both({.delay = 40ms});
    give(west, identity_keyring({wests}, "g2", {easts}));
    give(east, identity_keyring({easts}, "g1", {wests}));
  }

  void give(LinkNode& node, const link::Keyring& keyring) const {
    node.settings.keyring = keyring;
    node.peering->configure(node.settings, net.now);
  }
  void connect() {
    net.dial(west, east.addresses, "192.0.2.99:7700");
    net.run(2s);
  }
  /// Gives the keyrings in turn, under traffic, and expects no harm.
  void expect_no_loss(const std::vector<std::pair<LinkNode*, link::Keyring>>& steps, Duration pause) {
    net.data_period = 5ms;
    for (const auto& [node, keyring] : steps) {
      give(*node, keyring);
      net.run(pause);
    }
    net.run(4s);
    EXPECT_EQ(net.finish_data(), 0);
    EXPECT_GE(east.data_opened, 800);
    EXPECT_EQ(west.neighbours_lost + east.neighbours_lost + west.outages + east.outages, 0);
  }
  /// An initiation to the east gateway from whoever has this private key.
  [[nodiscard]] Blob initiation_from(const Key& key, const link::NodeInfo& node) const {
    const link::Keyring keyring = identity_keyring({key}, "g2", {easts});
    link::Handshaker handshaker;
    handshaker.configure(node, keyring);
    return handshaker.initiate(keyring.all().front(), link::HandshakeKind::dial, {}, "", net.now);
  }

  Key wests = Key::random();
  Key easts = Key::random();
  Key fresh = Key::random();
  LinkPair net;
  LinkNode& west = net.west;
  LinkNode& east = net.east;
  link::PeerEndpoint elsewhere{at("203.0.113.9:9")};
};

TEST_F(LinkTrust, ALinkLastsThroughRenewalsAndAnUpgrade) {
  connect();
  net.data_period = 500ms;
  east.begin_upgrade(net.now);
  net.run(200ms);
  east.finish_upgrade(net.now);
  EXPECT_TRUE(east.receive_keys.begin()->second->identified);
  net.run(200s);
  EXPECT_EQ(net.finish_data(), 0);
  EXPECT_EQ(east.neighbour().name, "g1");
  EXPECT_GE(east.keys_used.size(), 2U);
  EXPECT_EQ(west.neighbours_lost + east.neighbours_lost, 0);
}

TEST_F(LinkTrust, AStrangerGetsNoAnswerAndIsShownUntilItIsTrusted) {
  give(west, identity_keyring({fresh}, "g2", {easts}));
  connect();
  EXPECT_EQ(net.westward().frames, 0U);
  ASSERT_EQ(east.peering->refused_keys(net.now).size(), 1U);
  EXPECT_EQ(east.peering->refused_keys(net.now).front().key, KeyPair::of(fresh).public_key);
  EXPECT_THAT(east.peering->refused_keys(net.now + 10min), testing::IsEmpty());
  give(east, identity_keyring({easts}, "g1", {fresh}));
  EXPECT_THAT(east.peering->refused_keys(net.now), testing::IsEmpty());
}

TEST_F(LinkTrust, ATrustedKeyUnderAnotherNameGetsNoLinkWhoeverDials) {
  for (LinkNode* renamed : {&west, &east}) {
    const std::string name = std::exchange(renamed->settings.self.name, "another");
    give(*renamed, renamed->settings.keyring);
    connect();
    const LinkNode& other = renamed == &west ? east : west;
    EXPECT_THAT(other.peering->neighbours(), testing::IsEmpty());
    EXPECT_EQ(other.peering->refused_keys(net.now).at(0).trusted_as, name);
    renamed->settings.self.name = name;
    if (renamed == &west) give(west, west.settings.keyring);
  }
}

TEST_F(LinkTrust, RecordedFramesGetNoAnswer) {
  std::vector<SentFrame> recording;
  net.recording = &recording;
  connect();
  net.recording = nullptr;
  for (const SentFrame& frame : recording) {
    if (frame.bytes.at(1) < 2) continue;
    for (LinkNode* node : {&west, &east}) node->receive(frame.bytes, elsewhere, net.now);
  }
  EXPECT_TRUE(west.carrier.sent.empty() && east.carrier.sent.empty());
  EXPECT_GE(east.refusals[DropReason::replayed], 1);
  EXPECT_GE(west.refusals[DropReason::replayed], 1);
}

TEST_F(LinkTrust, NoChangeToAnInitiationIsAnsweredOrSpoilsTheOriginal) {
  const Blob frame = initiation_from(wests, west.settings.self);
  for (std::size_t index = 0; index < frame.size(); ++index) {
    Blob changed = frame;
    changed[index] ^= 1U;
    east.peering->receive(changed, elsewhere, net.now += 1s);
  }
  EXPECT_THAT(east.carrier.sent, testing::IsEmpty());
  EXPECT_THAT(east.peering->refused_keys(net.now), testing::IsEmpty());
  east.receive(frame, elsewhere, net.now);
  EXPECT_LT(east.carrier.sent.at(0).bytes.size(), frame.size());
}

TEST_F(LinkTrust, ManyStrangersCostFewHandshakesAndLeaveRoomForAPeer) {
  const auto send_strangers = [&] {
    for (int count = 0; count < 30; ++count)
      east.receive(initiation_from(Key::random(), {GatewayId{9}, 9, "x"}), elsewhere, net.now);
  };
  send_strangers();
  EXPECT_EQ(east.peering->refused_keys(net.now).size(), 10U);
  net.now += 1s;
  send_strangers();
  EXPECT_EQ(east.peering->refused_keys(net.now).size(), link::RefusedKeys::kCapacity);
  east.receive(initiation_from(wests, west.settings.self), elsewhere, net.now);
  EXPECT_EQ(east.carrier.sent.size(), 1U);
}

TEST_F(LinkTrust, ATrustedGatewayHasALimitedRateOfHandshakes) {
  for (std::uint64_t life = 1; life <= 100; ++life)
    east.receive(initiation_from(wests, {GatewayId{1}, life, "g1"}), elsewhere, net.now);
  EXPECT_EQ(east.carrier.sent.size(), 64U);
  EXPECT_EQ(east.refusals[DropReason::link_limit], 36);
}

TEST_F(LinkTrust, RevokingEndsTheLinkAndItsKeysAtOnce) {
  connect();
  const NeighbourId id = east.neighbour().id;
  give(east, identity_keyring({easts}, "g1", {fresh}));
  EXPECT_THAT(east.receive_keys, testing::IsEmpty());
  EXPECT_THAT(east.peering->take_revoked(), testing::ElementsAre(id));
  net.run(3s);
  EXPECT_THAT(east.peering->neighbours(), testing::IsEmpty());
}

TEST_F(LinkTrust, AKeyThatLeavesAListIsShutOutWithinHalfASecond) {
  give(east, identity_keyring({easts}, "g1", {wests, fresh}));
  connect();
  give(east, identity_keyring({easts}, "g1", {fresh}));
  net.run(400ms);
  EXPECT_THAT(east.receive_keys, testing::IsEmpty());
  EXPECT_THAT(east.peering->neighbours(), testing::IsEmpty());
}

TEST_F(LinkTrust, AKeyThatHasLeftAListDoesNotOutliveAnUpgrade) {
  give(east, identity_keyring({easts}, "g1", {wests, fresh}));
  connect();
  give(east, identity_keyring({easts}, "g1", {fresh}));
  ASSERT_THAT(east.peering->neighbours(), testing::SizeIs(1));
  east.begin_upgrade(net.now);
  east.finish_upgrade(net.now);
  net.run(400ms);
  EXPECT_THAT(east.receive_keys, testing::IsEmpty());
  EXPECT_THAT(east.peering->neighbours(), testing::IsEmpty());
}

class KeyChange : public LinkTrust, public testing::WithParamInterface<int> {};
INSTANTIATE_TEST_SUITE_P(MillisecondsBetweenReloads, KeyChange, testing::Values(1, 1000));

TEST_P(KeyChange, ASharedKeyIsReplacedWithoutLoss) {
  const Key old = net.key;
  for (LinkNode* node : {&west, &east}) give(*node, shared_keyring({old}));
  connect();
  std::vector<std::pair<LinkNode*, link::Keyring>> steps;
  for (const std::vector<Key>& keys : {std::vector{old, fresh}, std::vector{fresh, old}, std::vector{fresh}}) {
    for (LinkNode* node : {&east, &west}) steps.emplace_back(node, shared_keyring(keys));
  }
  expect_no_loss(steps, std::chrono::milliseconds(GetParam()));
}

TEST_P(KeyChange, AnIdentityIsReplacedWithoutLoss) {
  connect();
  std::vector<std::pair<LinkNode*, link::Keyring>> steps;
  for (const std::vector<Key>& keys : {std::vector{easts, fresh}, std::vector{fresh, easts}, std::vector{fresh}}) {
    steps.emplace_back(&east, identity_keyring(keys, "g1", {wests}));
    steps.emplace_back(&west, identity_keyring({wests}, "g2", keys));
  }
  expect_no_loss(steps, std::chrono::milliseconds(GetParam()));
}

}  // namespace
}  // namespace mesagate::test
