#include "drivers/capture.hpp"

#include "packet/envelope.hpp"

namespace mesagate::capture {
namespace {

Packet describe_send(const TapPoint& tap, Side side, const TxDatagram& message, std::optional<Drop> drop) {
  return {.driver = tap.driver(),
          .side = side,
          .outgoing = true,
          .tos = message.tos,
          .client = message.client != nullptr ? *message.client : *message.to,
          .to = *message.to,
          .header = message.header,
          .payload = message.payload,
          .drop = drop};
}

}  // namespace

void show_sends(TapPoint& tap, const SocketEntry& entry, bool is_link, std::span<const TxDatagram> messages,
                std::optional<Drop> drop) {
  if (is_link && !drop) return;
  const Side side = entry.is_listener() ? Side::clients : Side::hosts;
  std::optional<Packet> last;
  for (const TxDatagram& message : messages) {
    Packet packet = describe_send(tap, is_link ? Side::frames : side, message, drop);
    if (is_link) packet.client.reset();  // a frame may carry anyone's datagrams
    if (!tap.wants(packet)) continue;
    if (entry.is_listener() && message.from != nullptr && !message.from->is_any()) {
      packet.from = {*message.from, entry.bound.port};
    } else {
      packet.from = last && last->to == packet.to ? last->from : tap.address_of(entry.socket.fd(), packet.to);
      last = packet;
    }
    tap.add(packet);
  }
  tap.commit();
}

void show_unsent(TapPoint& tap, const Egress& egress, std::span<const TxDatagram> messages, Drop drop) {
  const Side side = egress.kind == Egress::Kind::from_upstream ? Side::hosts : Side::clients;
  for (const TxDatagram& message : messages) {
    Packet packet = describe_send(tap, side, message, drop);
    packet.from = egress.local;
    tap.add(packet);
  }
  tap.commit();
}

void add_link_send(TapPoint& tap, const Egress& egress, const TxDatagram& message, std::optional<Drop> drop) {
  Packet packet{.driver = tap.driver(), .side = Side::link, .payload = message.payload};
  if (message.header.empty()) {
    packet = tap.describe_record(tap.driver(), message.payload, egress.treatment.latency_ms != 0);  // it is in transit
  } else {
    WireReader envelope(message.header);
    const bool is_request = Envelope::read(envelope).kind == Envelope::Kind::request;
    set_ends(packet, {egress.remote, egress.local}, is_request ? Direction::requests : Direction::replies);
  }
  packet.outgoing = true;
  packet.tos = message.tos;
  packet.drop = drop;
  tap.add(packet);
}

void show_dropped_train(TapPoint& tap, Packet packet, const ReceivedTrain& train, Bytes bytes, Drop drop) {
  if (train.truncated) return tap.skip(train.count());
  packet.drop = drop;
  train.for_each([&](std::size_t offset, std::size_t length) {
    packet.payload = bytes.subspan(offset, length);
    tap.add(packet);
  });
  tap.commit();
}

}  // namespace mesagate::capture
