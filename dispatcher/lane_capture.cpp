#include "dispatcher/lane_capture.hpp"

namespace mesagate::capture {
namespace {

std::optional<Address> client_of_reply(const LaneParts& lane, std::span<HoldingStep* const> steps,
                                       const Datagram& reply) {
  if (const Session* session = lane.sessions.find(reply.session)) return session->flow().client;
  for (HoldingStep* step : steps) {
    if (const std::optional<Address> client = step->client_of(reply)) return client;
  }
  return std::nullopt;
}

/// If the record is a reply to a client of ours, its session has the addresses.
void address_by_session(const LaneParts& lane, Bytes record, Packet& packet) {
  WireReader in(record);
  const Envelope envelope = Envelope::read(in);
  const Session* session = in.ok() && envelope.to == lane.router.self() ? lane.sessions.find(envelope.flow) : nullptr;
  if (session != nullptr) set_ends(packet, {session->flow().client, session->flow().local}, Direction::replies);
}

/// A reply is shown as it would have left for the client, because the socket that it came by may be gone.
Packet describe_kept(const Flow& flow, Direction direction, Bytes payload, Drop drop) {
  Packet packet{.driver = flow.driver,
                .side = flow.is_remote() ? Side::link : Side::clients,
                .outgoing = direction == Direction::replies,
                .payload = payload,
                .drop = drop};
  set_ends(packet, {flow.client, flow.local}, direction);
  return packet;
}

}  // namespace

void begin_batch(const LaneParts& lane, std::span<HoldingStep* const> steps, DriverId driver,
                 std::span<const Datagram> datagrams, bool is_new) {
  TapPoint& tap = lane.counters.tap;
  for (const Datagram& datagram : datagrams) {
    if (datagram.is_icmp_error()) continue;
    Packet packet = tap.describe(driver, datagram);
    if (datagram.kind == Datagram::Kind::from_host) packet.client = client_of_reply(lane, steps, datagram);
    if (datagram.kind == Datagram::Kind::from_link) {
      tap.learn_from(datagram.payload, lane.router.self());
      if (!packet.client) address_by_session(lane, datagram.payload, packet);
    }
    tap.arrivals().push_back({packet, datagram, is_new});
  }
}

void end_batch(const LaneParts& lane) {
  TapPoint& tap = lane.counters.tap;
  const TapPoint::Arrival* last_reply = nullptr;
  for (TapPoint::Arrival& arrival : tap.arrivals()) {
    Packet& packet = arrival.packet;
    if ((!arrival.is_new && !packet.drop) || !tap.wants(packet)) continue;
    if (packet.side == Side::hosts) {
      const UpstreamId upstream = arrival.datagram.upstream;
      if (last_reply != nullptr && last_reply->datagram.upstream == upstream &&
          last_reply->packet.from == packet.from) {
        packet.to = last_reply->packet.to;
      } else if (UpstreamSockets* sockets = lane.tx_queues.upstream_sockets(packet.driver)) {
        packet.to = tap.address_of(sockets->descriptor_of(upstream), packet.from);
      }
      last_reply = &arrival;
    }
    tap.add(packet);
  }
  tap.commit();
  tap.arrivals().clear();
}

void drop_held(PacketCounters& counters, DropReason reason, const HeldRun& run) {
  counters.drop(reason, run.datagrams.count(), run.datagrams.all().front().remote, 0, [&](Drop why) {
    for (const Datagram& datagram : run.datagrams.all()) {
      Packet packet = counters.tap.describe(run.driver, datagram);
      packet.drop = why;
      counters.tap.write(packet);
    }
  });
}

void drop_held(PacketCounters& counters, DropReason reason, const Flow& flow, std::span<const Datagram> datagrams) {
  const bool are_replies = !datagrams.empty() && datagrams.front().kind == Datagram::Kind::from_host;
  counters.drop(reason, datagrams.size(), are_replies ? datagrams.front().remote : flow.client, 0, [&](Drop why) {
    for (const Datagram& datagram : datagrams) {
      const Packet arrived = counters.tap.describe(flow.driver, datagram);
      Packet packet = describe_kept(flow, are_replies ? Direction::replies : Direction::requests,
                                    arrived.client == flow.client ? arrived.payload : datagram.payload, why);
      packet.tos = datagram.tos;
      counters.tap.write(packet);
    }
  });
}

void drop_payload(PacketCounters& counters, Drop drop, const Flow& flow, Direction direction, Bytes payload) {
  counters.drop(drop.reason, 1, flow.client, drop.error,
                [&](Drop why) { counters.tap.write(describe_kept(flow, direction, payload, why)); });
}

}  // namespace mesagate::capture
