// The data side of link interfaces on a virtual clock: each gateway has a real LinkTx and LinkRx, and wires join them.
// There are no handshakes and no hellos, so a test sets what they would have measured. link_simulation.hpp has those.
#pragma once

#include <list>

#include "drivers/link/link_rx.hpp"
#include "tests/drivers/wire.hpp"
#include "tests/support/memory_carrier.hpp"
#include "tests/support/one_lane.hpp"

namespace mesagate::test {

struct DataArrival {
  Envelope envelope;
  Blob payload;
  Datagram datagram;  // without its payload
  Clock::time_point time;
};

/// One link interface.
struct DataGateway {
  explicit DataGateway(GatewayId self) : id(self) {
    auto lanes = std::make_shared<LaneMap>(*all_into(inbox).lanes);
    lanes->self = self;
    batcher.set_lane_picker({.lanes = std::move(lanes)});
  }

  [[nodiscard]] std::uint64_t dropped(DropReason reason) {
    return tx.enter()->stats().dropped_for(reason) + rx.stats().dropped_for(reason);
  }

  const GatewayId id;
  KeptLog kept;
  BufferPool pool{64U << 20U};
  PoolCache cache{pool};
  PacketCounters counters{kept.log};
  Inbox inbox;
  Batcher batcher{DriverId{2}, cache, counters};
  link::Mailbox mailbox{[] {}};
  Monitor<link::LinkTx> tx{"link tx", mailbox, kept.log};
  link::LinkRx rx{mailbox, tx, kept.log};

  /// The datagrams whose envelopes name this gateway. The others are passed on to `next_hop`.
  std::vector<DataArrival> arrivals;
  NeighbourId next_hop{};
};

/// One direction of a link.
struct DataWay {
  /// Call this after changing `link`.
  void apply() { from.tx.enter()->set_neighbour(NeighbourId{static_cast<std::uint64_t>(to.id)}, link, state); }

  DataGateway& from;
  DataGateway& to;
  Wire wire{};
  MemoryCarrier carrier{};
  link::TxLink link{};
  /// What `from` knows of `to`.
  std::shared_ptr<link::NeighbourState> state = std::make_shared<link::NeighbourState>();
  /// Sees each frame before the wire does, and returns false to lose it.
  std::function<bool(const MemoryCarrier::Sent&)> filter{};
};

class DataNetwork {
 public:
  explicit DataNetwork(unsigned seed = 1) : random(seed) {}

  DataGateway& add() { return gateways_.emplace_back(GatewayId{gateways_.size() + 1}); }

  /// Both directions get a copy of the wire. Returns the one from `one`.
  DataWay& join(DataGateway& one, DataGateway& other, const Wire& wire, link::Version version = link::Version::latest) {
    for (DataWay* way : {&ways_.emplace_back(DataWay{one, other}), &ways_.emplace_back(DataWay{other, one})}) {
      way->wire = wire;
      way->link = {.best = {.keys = {}, .carrier = &way->carrier, .endpoint = {}}, .works = true};
      way->link.best.frame_bytes = wire.mtu - Wire::kIpAndUdpBytes;
      way->link.best.round_trip = 2 * wire.delay + wire.jitter;
    }
    renew_keys(way(one, other), version);
    return way(one, other);
  }

  DataWay& way(const DataGateway& from, const DataGateway& to) {
    return *std::ranges::find_if(ways_, [&](const DataWay& one) { return &one.from == &from && &one.to == &to; });
  }

  /// For both directions. The earlier keys still open frames.
  void renew_keys(DataWay& forth, link::Version version = link::Version::latest) {
    const link::FrameKey key{link::KeyId{++last_key_}, Key::random(), version};
    for (DataWay* one : {&forth, &way(forth.to, forth.from)}) {
      one->link.best.keys = std::make_shared<link::SessionKeys>(key, key);
      one->from.mailbox.contents.enter()->keys[key.id] = {one->link.best.keys, one->state};
      one->from.mailbox.keys_changed = true;
      one->apply();
    }
  }

  /// One batch, as from a lane. Unless the envelope says otherwise, it goes from one end of the way to the other.
  void send(DataWay& way, const std::vector<Blob>& payloads, LinkTreatment treatment = {},
            Envelope envelope = {.kind = Envelope::Kind::reply}, std::uint8_t tos = 0) const {
    if (envelope.from == GatewayId{}) envelope.from = way.from.id;
    if (envelope.to == GatewayId{}) envelope.to = way.to.id;
    const Egress egress{.kind = Egress::Kind::to_neighbour,
                        .hops_left = Envelope::kHopLimit,
                        .treatment = treatment,
                        .neighbour = NeighbourId{static_cast<std::uint64_t>(way.to.id)},
                        .header = envelope.encode()};
    TxBatch batch;
    for (const Blob& payload : payloads) batch.add(egress, egress.header, payload, tos);
    way.from.tx.enter()->send(batch, now);
  }

  void run(Duration time) {
    for (const auto end = now + time; now < end;) now = std::min(step(), end);
  }

  Clock::time_point now{1h};
  std::mt19937 random;

 private:
  /// Returns the time of the next event.
  Clock::time_point step() {
    while (!in_flight_.empty() && in_flight_.begin()->first <= now) {
      auto [to, frame] = std::move(in_flight_.extract(in_flight_.begin()).mapped());
      to->batcher.set_time(now);
      to->rx.accept({.size = frame.size(), .segment = frame.size()}, frame, now, to->batcher);
    }
    auto next = Clock::time_point::max();
    for (DataGateway& gateway : gateways_) {
      gateway.batcher.set_time(now);
      next = std::min(next, gateway.rx.on_tick(now, gateway.batcher));
      gateway.batcher.flush();
      while (const BatchPtr batch = gateway.inbox.collect()) {
        for (const Datagram& datagram : batch->datagrams()) take(gateway, datagram);
      }
      next = std::min(next, gateway.mailbox.tx_due.load());
    }
    for (DataWay& way : ways_) carry(way);
    if (next <= now) throw std::logic_error("a link cannot sleep");
    return in_flight_.empty() ? next : std::min(next, in_flight_.begin()->first);
  }

  void take(DataGateway& gateway, Datagram datagram) const {
    WireReader in(datagram.payload);
    const Envelope envelope = Envelope::read(in);
    if (envelope.to == gateway.id) {
      datagram.payload = {};
      gateway.arrivals.push_back({envelope, {in.rest().begin(), in.rest().end()}, datagram, now});
      return;
    }
    const Egress egress{.kind = Egress::Kind::to_neighbour,
                        .hops_left = static_cast<std::uint8_t>(datagram.hops - 1),
                        .treatment = datagram.treatment,
                        .neighbour = gateway.next_hop};
    TxBatch batch;
    batch.add(egress, {}, datagram.payload, datagram.tos);
    gateway.tx.enter()->send(batch, now);
  }

  /// The feedback of header compression takes no time, and is never lost.
  void carry(DataWay& way) {
    for (MemoryCarrier::Sent& frame : way.carrier.take()) {
      const bool passes = !way.filter || way.filter(frame);
      const auto arrival = way.wire.carry(frame.bytes.size(), now, random);
      if (passes && arrival) in_flight_.emplace(*arrival, std::pair(&way.to, std::move(frame.bytes)));
    }
    const auto feedback = way.to.mailbox.contents.enter()->feedback.extract(way.link.best.keys->id());
    if (feedback)
      way.from.tx.enter()->handle_feedback(NeighbourId{static_cast<std::uint64_t>(way.to.id)}, feedback.mapped());
  }

  std::list<DataGateway> gateways_;
  std::list<DataWay> ways_;
  std::multimap<Clock::time_point, std::pair<DataGateway*, Blob>> in_flight_;
  std::uint32_t last_key_ = 0;
};

/// Two gateways and their link.
struct DataPair : DataNetwork {
  explicit DataPair(const Wire& both = {}, unsigned seed = 1, link::Version version = link::Version::latest)
      : DataNetwork(seed), eastward(join(west, east, both, version)) {}

  /// Adds a gateway beyond the east one, which passes on what is not for itself. Returns the way to there.
  DataWay& extend(const Wire& both, link::Version version = link::Version::latest) {
    DataGateway& far = add();
    east.next_hop = NeighbourId{static_cast<std::uint64_t>(far.id)};
    return join(east, far, both, version);
  }

  DataGateway& west = add();
  DataGateway& east = add();
  DataWay& eastward;
  DataWay& westward = way(east, west);
};

}  // namespace mesagate::test
