// One link interface, and a peer that has its key but keeps to no rule.
#pragma once

#include "drivers/link/peering.hpp"
#include "tests/support/keyrings.hpp"

namespace mesagate::test {

/// Keeps what a Peering tells its driver. Throws std::logic_error if that contradicts itself or is beyond bounds.
struct CheckedEffects final : link::PeeringEffects, link::Carrier {
  static constexpr std::size_t kMaxKeys =
      link::NeighbourTable::kMaxNeighbours * link::Adjacency::kMaxPaths * link::NeighbourTable::kKeysPerPath +
      link::KeyTable::kMaxLooseKeys;

  static void demand(bool holds, const char* claim) {
    if (!holds) throw std::logic_error(std::string("it is not true that ") + claim);
  }

  void send_control(Bytes frame, const link::PeerEndpoint& /*endpoint*/) override {
    demand(link::FrameHeader::read(frame).has_value(), "our frames are well-formed");
    sent.emplace_back(frame.begin(), frame.end());
  }
  void send_probe(Bytes frame, const link::PeerEndpoint& endpoint) override { send_control(frame, endpoint); }
  void send_data(std::span<const link::DataFrame> /*frames*/, const link::PeerEndpoint& /*endpoint*/,
                 std::uint8_t /*dscp*/) override {
    demand(false, "only the lanes send data frames");
  }
  [[nodiscard]] std::size_t overhead(const link::PeerEndpoint& /*endpoint*/) const override { return 28; }
  void add_receive_keys(const link::SessionKeysPtr& added, link::Incarnation /*peer*/) override {
    demand(keys.insert(added->id()).second && keys.size() <= kMaxKeys, "keys are new, and bounded");
  }
  void remove_receive_keys(link::KeyId key) override { demand(keys.erase(key) == 1, "a key is forgotten once"); }
  void note_neighbour_change() override {}
  void deliver_feedback(NeighbourId neighbour, std::span<const link::ContextFeedback> /*feedback*/) override {
    demand(neighbours.contains(neighbour), "feedback comes from neighbours");
  }
  void set_tx_link(NeighbourId neighbour, link::Incarnation /*peer*/, const link::TxLink& link) override {
    neighbours.insert(neighbour);
    demand(keys.contains(link.best.keys->id()), "we send under a live key");
    demand(link.best.frame_bytes >= link::kControlBytes && link.best.frame_bytes < link::kMaxMtu,
           "frames have a sane size");
    demand(neighbours.size() <= link::NeighbourTable::kMaxNeighbours, "neighbours are bounded");
  }
  void remove_neighbour(NeighbourId neighbour) override {
    demand(neighbours.erase(neighbour) == 1, "a neighbour is lost once");
  }
  void deliver(NeighbourId neighbour, Bytes /*routing_packet*/) override {
    demand(neighbours.contains(neighbour), "routing packets come from neighbours");
  }
  void refuse(DropReason /*reason*/, const Address& /*sender*/) override { ++refusals; }
  void note_refused_key(const link::RefusedKey& /*refused*/) override {}

  std::vector<Blob> sent;
  std::set<link::KeyId> keys;
  std::set<NeighbourId> neighbours;
  std::size_t refusals = 0;
};

struct FaultyPeer {
  static link::PeerEndpoint endpoint(std::uint16_t number) { return {.remote = {Ip::any_v4(), number}}; }

  FaultyPeer() { peering.configure(settings, now); }

  void pose_as(link::NodeInfo identity) { handshaker.configure(std::move(identity), own_keyring()); }

  /// Gives both sides identities in place of the shared key. The victim trusts the name "peer".
  void use_identities() {
    const Key victims = Key::random();
    const Key peers = Key::random();
    settings.keyring = identity_keyring({victims}, "peer", {peers});
    identities = identity_keyring({peers}, "victim", {victims});
    pose_as({GatewayId{2}, 2, "peer"});
    peering.configure(settings, now);
  }
  [[nodiscard]] const link::Keyring& own_keyring() const {
    return settings.keyring.identities().empty() ? settings.keyring : identities;
  }

  void send(Blob frame, const link::PeerEndpoint& from) {
    last_frame = frame;
    peering.receive(frame, from, now);
  }

  /// Starts a handshake, and keeps the key if the victim answers.
  void initiate(link::HandshakeKind kind, const link::PeerEndpoint& from, link::PathId path = {}) {
    send(handshaker.initiate(own_keyring().all().front(), kind, path, "", now), from);
    complete_handshakes(from);
  }

  /// Completes the handshakes in all that the victim has sent.
  void complete_handshakes(const link::PeerEndpoint& from) {
    for (const Blob& frame : std::exchange(effects.sent, {})) {
      const link::FrameHeader header = link::FrameHeader::read(frame).value();
      if (header.type == link::FrameType::response) {
        const auto read = handshaker.read_response(header, frame);
        if (const auto* done = std::get_if<link::Handshaker::Completion>(&read))
          keys.push_back(done->link_keys.sending);
      } else if (header.type == link::FrameType::initiation) {
        const auto read = handshaker.read_initiation(header, frame, now);
        const auto* initiation = std::get_if<link::Handshaker::Initiation>(&read);
        if (initiation == nullptr) continue;
        const auto [link_keys, response] = handshaker.respond(*initiation).value();
        keys.push_back(link_keys.sending);
        send(response, from);
      }
    }
  }

  void send_control(const link::FrameKey& key, std::uint64_t counter, Bytes text, const link::PeerEndpoint& from) {
    Blob frame(link::kOverheadBytes + text.size());
    std::copy(text.begin(), text.end(), frame.begin() + link::kHeaderBytes);
    link::seal_frame(key, link::FrameType::control, counter, frame);
    send(frame, from);
  }

  Clock::time_point now{std::chrono::hours(1)};
  link::Peering::Settings settings{
      {GatewayId{1}, 1, "victim"}, shared_keyring({Key::random()}), {std::chrono::seconds(1)}};
  CheckedEffects effects;
  link::Peering peering{effects, effects, NeighbourId{1}};
  link::Keyring identities;
  link::Handshaker handshaker;
  std::vector<link::FrameKey> keys;  // of every handshake so far
  Blob last_frame;
};

}  // namespace mesagate::test
