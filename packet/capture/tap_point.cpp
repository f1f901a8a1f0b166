#include "packet/capture/tap_point.hpp"

#include <sys/socket.h>

#include "base/descriptor.hpp"
#include "packet/envelope.hpp"

namespace mesagate::capture {
namespace {

Address bound_address(int socket) {
  sockaddr_in6 storage{};
  socklen_t length = sizeof storage;
  const bool is_known = ::getsockname(socket, reinterpret_cast<sockaddr*>(&storage), &length) == 0;
  return is_known ? Address::from_socket(storage) : Address{};
}

/// Asks the kernel which address it sends to the peer from. Connecting a UDP socket sends nothing.
Ip source_towards(const Address& peer) {
  const Descriptor socket(::socket(peer.ip.is_v4() ? AF_INET : AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  sockaddr_in6 storage{};
  const socklen_t length = peer.to_socket(storage, !peer.ip.is_v4());
  const bool has_route = socket.valid() && ::connect(socket.get(), reinterpret_cast<sockaddr*>(&storage), length) == 0;
  return has_route ? bound_address(socket.get()).ip : Ip{};
}

}  // namespace

void set_ends(Packet& packet, const FlowEnds& ends, Direction direction) {
  packet.client = ends.client;
  packet.from = direction == Direction::requests ? ends.client : ends.local;
  packet.to = direction == Direction::requests ? ends.local : ends.client;
}

void TapPoint::follow(std::uint64_t generation) {
  generation_ = generation;
  selections_ = tap_->selections();
  sources_.clear();
}

bool TapPoint::wants(const Packet& packet) const {
  return std::any_of(selections_.begin(), selections_.end(),
                     [&](const Selection& selection) { return selection.concerns(packet); });
}

Packet TapPoint::describe(DriverId driver, const Datagram& datagram) const {
  Packet packet{.driver = driver, .side = Side::hosts, .from = datagram.remote, .payload = datagram.payload};
  if (datagram.kind == Datagram::Kind::from_link)
    packet = describe_record(driver, datagram.payload, datagram.has_trailer);
  if (datagram.kind == Datagram::Kind::from_client) {
    packet.side = Side::clients;
    set_ends(packet, {datagram.remote, datagram.local}, Direction::requests);
  }
  packet.tos = datagram.tos;
  return packet;
}

Packet TapPoint::describe_record(DriverId driver, Bytes record, bool has_trailer) const {
  if (has_trailer) record = record.first(record.size() - std::min(record.size(), Datagram::kTrailerBytes));
  WireReader in(record);
  const Envelope envelope = Envelope::read(in);
  Packet packet{.driver = driver, .side = Side::link, .payload = in.ok() ? in.rest() : record};
  if (!in.ok()) return packet;
  if (envelope.kind == Envelope::Kind::request) {
    set_ends(packet, {envelope.client, envelope.local}, Direction::requests);
  } else if (const std::optional<FlowEnds> ends = tap_->recall(envelope.to, envelope.flow)) {
    set_ends(packet, *ends, Direction::replies);
  }
  return packet;
}

void TapPoint::learn_from(Bytes record, GatewayId self) const {
  WireReader in(record);
  const Envelope envelope = Envelope::read(in);
  if (in.ok() && envelope.kind == Envelope::Kind::request && envelope.to != self)
    tap_->remember(envelope.from, envelope.flow, {envelope.client, envelope.local});
}

Address TapPoint::address_of(int socket, const Address& peer) {
  constexpr std::size_t kMostSources = 256;
  Address own = bound_address(socket);
  if (own.port == 0 || (!own.ip.is_any() && !own.ip.is_multicast())) return own;
  if (sources_.size() == kMostSources) sources_.clear();
  const auto [source, is_new] = sources_.try_emplace(peer.ip);
  if (is_new) source->second = source_towards(peer);
  own.ip = source->second;
  return own;
}

void TapPoint::add(const Packet& packet) {
  if (wants(packet)) added_.push_back(packet);
}

void TapPoint::commit() {
  if (!added_.empty()) tap_->write(added_);
  added_.clear();
}

void TapPoint::write(const Packet& packet) {
  const auto is_same = [&](const Arrival& arrival) {
    const Packet& other = arrival.packet;
    if (other.drop || other.client != packet.client || other.payload.size() != packet.payload.size()) return false;
    return other.payload.data() == packet.payload.data() ||
           (other.from == packet.from &&
            std::equal(other.payload.begin(), other.payload.end(), packet.payload.begin()));
  };
  const auto arrival = std::find_if(arrivals_.begin(), arrivals_.end(), is_same);
  if (packet.drop && arrival != arrivals_.end()) {
    arrival->packet.drop = packet.drop;
  } else {
    add(packet);
    commit();
  }
}

// A datagram is known by where its bytes lie, with or without its envelope. Empty ones may lie in one place.
TapPoint::Arrival* TapPoint::find_arrival(const Datagram& datagram) {
  const auto lies_at = [&](Bytes bytes) {
    return bytes.data() == datagram.payload.data() && bytes.size() == datagram.payload.size();
  };
  Arrival* found = nullptr;
  for (Arrival& arrival : arrivals_) {
    const Datagram& other = arrival.datagram;
    if (!lies_at(other.payload) && !lies_at(arrival.packet.payload)) continue;
    if (other.remote != datagram.remote || other.local != datagram.local) continue;
    found = &arrival;
    if (!arrival.packet.drop) break;
  }
  return found;
}

void TapPoint::mark(std::span<const Datagram> datagrams, Drop drop) {
  if (generation_ == 0) return;
  for (const Datagram& datagram : datagrams) {
    Arrival* arrival = find_arrival(datagram);
    if (arrival == nullptr) {
      skip(1);
    } else if (arrival->packet.drop) {
      arrivals_.emplace_back(*arrival);  // a further copy of it is dropped
      arrivals_.back().packet.drop = drop;
    } else {
      arrival->packet.drop = drop;
    }
  }
}

}  // namespace mesagate::capture
