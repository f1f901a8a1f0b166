// Link interfaces on a virtual clock, joined by a network that loses, delays, reorders and limits frames.
#pragma once

#include <list>
#include <random>

#include "drivers/link/peering.hpp"
#include "tests/drivers/wire.hpp"
#include "tests/support/fixtures.hpp"
#include "tests/support/keyrings.hpp"
#include "tests/support/memory_carrier.hpp"

namespace mesagate::test {

struct SentFrame {
  Blob bytes;
  Address from;
  Address to;
};

/// A Peering, with as much of a link driver around it as sends and opens data frames.
class LinkNode final : public link::PeeringEffects {
 public:
  LinkNode(std::uint64_t number, const Key& key, Duration hello, link::Version version = link::Version::latest)
      : addresses{at("192.0.2." + std::to_string(number) + ":7700")},
        settings{{GatewayId{number}, random_number(), "g" + std::to_string(number)}, shared_keyring({key}), {hello}},
        peering(std::in_place, *this, carrier, NeighbourId{1}, version) {
    peering->configure(settings, {});
  }

  [[nodiscard]] link::NeighbourInfo neighbour() const { return peering->neighbours().at(0); }
  [[nodiscard]] link::PathInfo path() const { return neighbour().paths.at(0); }

  /// One frame to each neighbour, as large as its path is thought to carry if `full`.
  void send_data(bool full) {
    for (const auto& [id, link] : tx) {
      Blob frame(full ? link.best.frame_bytes : link::kOverheadBytes + 10);
      link.best.seal_and_send(std::array{link::DataFrame{frame, 1}}, 0);
      ++data_sent;
    }
  }

  void receive(Blob frame, const link::PeerEndpoint& from, Clock::time_point now) {
    const auto header = link::FrameHeader::read(frame).value();
    if (header.type != link::FrameType::data) return peering->receive(frame, from, now);
    const auto found = receive_keys.find(header.key);
    const bool opened =
        found != receive_keys.end() && std::holds_alternative<Bytes>(found->second->open_data(header, frame, now));
    ++(opened ? data_opened : data_refused);
    if (!opened || !found->second->data_opener.is_newest(header)) return;
    const bool wanted = found->second->source_wanted.exchange(false);
    if (!wanted && sources_[header.key] == from) return;
    sources_[header.key] = from;
    peering->update_endpoint(header.key, from, now);
  }

  std::vector<SentFrame> take_sent() {
    std::vector<SentFrame> frames;
    for (MemoryCarrier::Sent& frame : carrier.take()) {
      const auto is_local = [&](const Address& address) { return address.ip == frame.to.local; };
      const auto from = std::find_if(addresses.begin(), addresses.end(), is_local);
      frames.push_back({std::move(frame.bytes), from == addresses.end() ? addresses.front() : *from, frame.to.remote});
    }
    return frames;
  }

  /// Stops as an upgrade does. Frames wait in `socket` until finish_upgrade().
  void begin_upgrade(Clock::time_point now) { snapshot = peering->suspend(now); }
  void finish_upgrade(Clock::time_point now) {
    receive_keys.clear();
    tx.clear();
    peering.emplace(*this, carrier, NeighbourId{1});
    peering->restore(snapshot.value(), now);
    snapshot.reset();
    settings.self.incarnation = random_number();
    peering->configure(settings, now);
    peering->set_peers(peers, now);
    for (auto& [frame, from] : std::exchange(socket, {})) receive(std::move(frame), from, now);
  }

  std::vector<Address> addresses;  // Frames leave from the first, unless their endpoint says otherwise.
  link::Peering::Settings settings;
  link::PeerAddresses peers;
  MemoryCarrier carrier;
  std::optional<link::Peering> peering;
  std::optional<link::LinkSnapshot> snapshot;
  std::vector<std::pair<Blob, link::PeerEndpoint>> socket;
  std::map<link::KeyId, link::SessionKeysPtr> receive_keys;
  std::map<NeighbourId, link::TxLink> tx;

  std::set<link::KeyId> keys_used;
  int neighbours_lost = 0;
  int outages = 0;       // How often a link has stopped working.
  int path_changes = 0;  // How often the traffic to a neighbour has moved to other addresses.
  int cost_changes = 0;
  int data_sent = 0;
  int data_opened = 0;
  int data_refused = 0;
  std::map<DropReason, int> refusals;

 private:
  void add_receive_keys(const link::SessionKeysPtr& keys, link::Incarnation /*peer*/) override {
    receive_keys[keys->id()] = keys;
  }
  void remove_receive_keys(link::KeyId key) override { receive_keys.erase(key); }
  void set_tx_link(NeighbourId id, link::Incarnation /*peer*/, const link::TxLink& link) override {
    if (tx.contains(id) && tx[id].works && !link.works) ++outages;
    if (tx.contains(id) && tx[id].best.endpoint != link.best.endpoint) ++path_changes;
    tx[id] = link;
    keys_used.insert(link.best.keys->id());
  }
  void note_neighbour_change() override { ++cost_changes; }
  void remove_neighbour(NeighbourId id) override {
    tx.erase(id);
    ++neighbours_lost;
  }
  void deliver(NeighbourId /*neighbour*/, Bytes /*routing_packet*/) override {}
  void deliver_feedback(NeighbourId /*neighbour*/, std::span<const link::ContextFeedback> /*feedback*/) override {}
  void refuse(DropReason reason, const Address& /*sender*/) override { ++refusals[reason]; }
  void note_refused_key(const link::RefusedKey& /*refused*/) override {}

  std::map<link::KeyId, link::PeerEndpoint> sources_;
};

class LinkSimulation {
 public:
  explicit LinkSimulation(unsigned seed = 1, Duration hello = 100ms) : hello_(hello), random_(seed) {}

  LinkNode& add(std::uint64_t number, link::Version version = link::Version::latest) {
    return nodes.emplace_back(number, key, hello_, version);
  }
  /// As one peer, whose name has these addresses.
  void dial(LinkNode& from, const std::vector<Address>& addresses, const std::string& peer = "peer") const {
    from.peers[peer] = addresses;
    from.peering->set_peers(from.peers, now);
  }
  Wire& wire(const Address& from, const Address& to) { return wires_[{from.ip, to.ip}]; }
  void set_wires(const Address& one, const Address& other, const Wire& both) {
    wire(one, other) = wire(other, one) = both;
  }

  void run(Duration time) {
    for (const auto end = now + time; now < end;) now = std::min(step(), end);
  }
  /// How long it took, or the limit.
  template <class Done>
  Duration run_until(Done done, Duration limit) {
    const auto start = now;
    while (!done() && now - start < limit) run(1ms);
    return now - start;
  }

  Key key = Key::random();
  Clock::time_point now{1h};
  std::list<LinkNode> nodes;
  /// Every node sends a data frame at this interval. Zero means none.
  Duration data_period{};
  bool full_frames = false;
  bool spare_data = false;  // Whether data frames are exempt from the wires' random loss.
  /// Paths have random ids, and send in their order. What a wire that is listed here loses does not depend on that.
  std::map<const Wire*, std::mt19937> own_randomness;
  std::vector<SentFrame>* recording = nullptr;

 private:
  /// Returns the time of the next event.
  Clock::time_point step() {
    while (!in_flight_.empty() && in_flight_.begin()->first <= now)
      deliver(in_flight_.extract(in_flight_.begin()).mapped());
    const bool data_due = data_period != Duration{} && now >= next_data_;
    if (data_due) next_data_ = now + data_period;
    auto next = data_period != Duration{} ? next_data_ : Clock::time_point::max();
    for (LinkNode& node : nodes) {
      if (!node.snapshot) next = std::min(next, node.peering->advance(now));
      if (!node.snapshot && data_due) node.send_data(full_frames);
      for (SentFrame& frame : node.take_sent()) carry(std::move(frame));
    }
    if (next <= now) throw std::logic_error("a link cannot sleep");
    return in_flight_.empty() ? next : std::min(next, in_flight_.begin()->first);
  }

  void carry(SentFrame frame) {
    if (recording != nullptr) recording->push_back(frame);
    Wire& way = wire(frame.from, frame.to);
    const bool is_data = frame.bytes.at(1) == 0;
    if (is_data) ++way.data_frames;
    std::mt19937& random = own_randomness.contains(&way) ? own_randomness.at(&way) : random_;
    if (const auto arrival = way.carry(frame.bytes.size(), now, random, is_data && spare_data))
      in_flight_.emplace(*arrival, std::move(frame));
  }

  void deliver(const SentFrame& frame) {
    const link::PeerEndpoint from{frame.from, frame.to.ip};
    for (LinkNode& node : nodes) {
      if (std::find(node.addresses.begin(), node.addresses.end(), frame.to) == node.addresses.end()) continue;
      if (node.snapshot) node.socket.emplace_back(frame.bytes, from);
      if (!node.snapshot) node.receive(frame.bytes, from, now);
    }
  }

  Duration hello_;
  std::mt19937 random_;
  std::map<std::pair<Ip, Ip>, Wire> wires_;
  std::multimap<Clock::time_point, SentFrame> in_flight_;
  Clock::time_point next_data_{};
};

/// Two gateways. The west one dials in most tests.
struct LinkPair : LinkSimulation {
  explicit LinkPair(unsigned seed = 1, Duration hello = 100ms, link::Version easts = link::Version::latest)
      : LinkSimulation(seed, hello), west(add(1)), east(add(2, easts)) {}

  void set_both(const Wire& both) { set_wires(west.addresses.front(), east.addresses.front(), both); }
  Wire& eastward() { return wire(west.addresses.front(), east.addresses.front()); }
  Wire& westward() { return wire(east.addresses.front(), west.addresses.front()); }
  void connect(Duration time = 3s) {
    dial(west, east.addresses);
    run(time);
  }
  /// Stops the data, lets what is on its way arrive, and returns how many data frames were lost in all.
  int finish_data() {
    data_period = {};
    run(1s);
    return west.data_sent + east.data_sent - west.data_opened - east.data_opened;
  }

  LinkNode& west;
  LinkNode& east;
};

}  // namespace mesagate::test
