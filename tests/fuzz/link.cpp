// A link interface that gets raw frames from strangers, and handshakes and sealed frames from a faulty peer.
#include "tests/fuzz/target.hpp"
#include "tests/properties/faulty_peer.hpp"

namespace mesagate::fuzz {
namespace {

using namespace std::chrono_literals;
using test::FaultyPeer;

enum class LinkStep : std::uint8_t {
  raw,
  pose,
  initiate,
  complete_handshakes,
  send_control,
  replay,
  update_endpoint,
  wait,
  list_peers,
  reconfigure,
  use_identities
};

void send_as_stranger(FaultyPeer& peer, Blob frame, const link::PeerEndpoint& from) {
  const std::size_t refusals = peer.effects.refusals;
  const std::size_t sent = peer.effects.sent.size();
  // The keys are the same in every run, so the fuzzer may come by a real key id, but not by a tag that fits.
  peer.send(std::move(frame), from);
  ensure(peer.effects.refusals == refusals + 1 && peer.effects.sent.size() == sent, "a stranger gets no answer");
}

void reconfigure(FaultyPeer& peer, unsigned bits) {
  if ((bits & 1U) != 0) peer.settings.keyring = test::shared_keyring({Key::random()});
  if ((bits & 2U) != 0) peer.peering.redial({FaultyPeer::endpoint(1)}, peer.now);
  peer.settings.self.name = (bits & 4U) != 0 ? "renamed" : "victim";
  peer.settings.group = (bits & 8U) != 0 ? std::optional(Address{Ip::broadcast(), 1}) : std::nullopt;
  peer.settings.paths.hello = (bits & 16U) != 0 ? 1min : 10ms;
  peer.settings.uplinks.assign((bits & 32U) != 0 ? 1 : 0, {"uplink", Ip{.scope = 1}, (bits & 64U) != 0});
  peer.handshaker = link::Handshaker((bits & 128U) != 0 ? link::Version::v1 : link::Version::latest);
  peer.pose_as({GatewayId{2}, 2, "peer"});
  peer.peering.configure(peer.settings, peer.now);
}

void take_link_step(FaultyPeer& peer, WireReader& in) {
  const LinkStep kind = choose(in, LinkStep::use_identities);
  const auto number = in.get<std::uint8_t>();
  const link::PeerEndpoint from = FaultyPeer::endpoint(number % 4);
  const link::FrameKey key = peer.keys.empty() ? link::FrameKey{} : peer.keys[number / 4U % peer.keys.size()];
  switch (kind) {
    case LinkStep::raw: return send_as_stranger(peer, take_blob(in), from);
    case LinkStep::pose: return peer.pose_as({GatewayId{number % 8U}, number / 8U, std::string(in.get_text())});
    case LinkStep::initiate:
      return peer.initiate(static_cast<link::HandshakeKind>(number / 4 % 4), from, link::PathId{number / 16U});
    case LinkStep::complete_handshakes: return peer.complete_handshakes(from);
    case LinkStep::send_control: {
      const auto counter = in.get<std::uint64_t>();
      return peer.send_control(key, counter, take_blob(in), from);
    }
    case LinkStep::replay: {
      Blob frame = peer.last_frame;
      if (!frame.empty()) frame[number % frame.size()] ^= in.get<std::uint8_t>();
      return peer.send(frame, from);
    }
    case LinkStep::update_endpoint: return peer.peering.update_endpoint(key.id, from, peer.now);
    case LinkStep::wait:
      peer.now += number * number * 4ms;
      return ensure(peer.peering.advance(peer.now) > peer.now, "the interface can sleep");
    case LinkStep::list_peers: {
      link::PeerAddresses peers;
      if ((number & 4U) != 0) peers["resolved"] = {from.remote};
      if ((number & 8U) != 0) peers["unresolved"] = {};
      return peer.peering.set_peers(peers, peer.now);
    }
    case LinkStep::reconfigure: return reconfigure(peer, number);
    case LinkStep::use_identities: return peer.use_identities();
  }
}

void run_link(Bytes input) {
  constexpr int kMaxSteps = 64;  // handshakes are slow
  FaultyPeer peer;
  peer.pose_as({GatewayId{2}, 2, "peer"});
  WireReader in(input);
  for (int step = 0; step < kMaxSteps && !in.rest().empty(); ++step) {
    take_link_step(peer, in);
    ensure(peer.peering.neighbours().size() == peer.effects.neighbours.size(), "the driver knows every neighbour");
  }
  peer.peering.advance(peer.now + 1h);
  ensure(peer.effects.keys.empty() && peer.effects.neighbours.empty(), "all that a peer leaves behind expires");
}

std::vector<Blob> link_seeds() {
  using Steps = std::vector<std::pair<LinkStep, std::uint8_t>>;
  using enum LinkStep;
  std::vector<Blob> seeds;
  for (const Steps& steps :
       {Steps{{raw, 0}}, Steps{{initiate, 0}, {send_control, 0}, {wait, 30}, {initiate, 8}, {send_control, 5}},
        Steps{{list_peers, 4},
              {wait, 1},
              {complete_handshakes, 0},
              {send_control, 0},
              {update_endpoint, 1},
              {list_peers, 0}},
        Steps{{use_identities, 0},
              {raw, 0},
              {initiate, 0},
              {send_control, 0},
              {wait, 180},
              {complete_handshakes, 0},
              {use_identities, 0}},
        Steps{{reconfigure, 24}, {initiate, 4}, {send_control, 0}, {wait, 180}, {complete_handshakes, 0}}}) {
    WireBuilder out;
    for (const auto& [kind, number] : steps) {
      out.put(kind);
      out.put(number);
      if (kind == send_control) out.put(std::uint64_t{0});
      if (kind == send_control) put_blob(out, Blob{0});
      if (kind == raw) put_blob(out, Blob(160, 1));
    }
    seeds.push_back(out.bytes);
  }
  // Each kind of control frame that version 2 has added, on a path that the first hello has brought up.
  WireBuilder out;
  out.put(initiate);
  out.put(std::uint8_t{0});
  const std::vector<std::pair<link::ControlKind, Blob>> frames{
      {link::ControlKind::hello, link::PathHello{.interval_ms = 100, .hears_you = true}.encode()},
      {link::ControlKind::mtu_probe, {5, 220}},
      {link::ControlKind::mtu_ack, {5, 220}},
      {link::ControlKind::feedback, {0, 0, 0, 1, 1}}};
  for (std::uint64_t counter = 0; auto [kind, text] : frames) {
    out.put(send_control);
    out.put(std::uint8_t{0});
    out.put(counter++);
    text.insert(text.begin(), static_cast<std::uint8_t>(kind));
    put_blob(out, text);
  }
  seeds.push_back(out.bytes);
  return seeds;
}

}  // namespace

Target link_target() { return {"link", run_link, link_seeds}; }

}  // namespace mesagate::fuzz
