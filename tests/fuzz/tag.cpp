#include "tests/fuzz/tag.hpp"

#include "router/mesh/trust/gateway_id.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::fuzz {

// A remote client has the same address as some local one, and as one at the other gateway.
Address Client::address() const {
  static const std::array ips{test::ip("198.51.100.1"), test::ip("198.51.100.2"), test::ip("203.0.113.1"),
                              test::ip("2001:db8::1")};
  return {ips.at(number % 4U), static_cast<std::uint16_t>(1000U + (is_remote() ? 96U + number % 32U : number) / 8U)};
}

Address Client::local() const {
  static const std::array ips{test::ip("192.0.2.100"), test::ip("2001:db8::100")};
  return {ips.at(address().ip.is_v4() ? 0 : 1), static_cast<std::uint16_t>(RandomConfig::kPort + number / 4U % 2U)};
}

Tag Tag::of(std::string_view payload) {
  ensure(payload.size() >= kBytes, "a datagram keeps its bytes");
  WireReader in(bytes_of(payload).last(kBytes));
  return {in.get<Role>(), {in.get<std::uint8_t>()}, in.get<std::uint16_t>()};
}

Blob Tag::append_to(Blob payload) const {
  payload.resize(payload.size() + kBytes);
  WireWriter out(std::span(payload).last(kBytes));
  out.put(role);
  out.put(client.number);
  out.put(serial);
  return payload;
}

Envelope envelope_of(const MemoryDriver::Sent& sent) {
  WireReader in(bytes_of(sent.header));
  const Envelope envelope = Envelope::read(in);
  ensure(in.ok() && in.rest().empty(), "a datagram to a neighbour has an envelope");
  return envelope;
}

bool reaches(const MemoryDriver::Sent& sent, const Client& client) {
  if (!client.is_remote())
    return sent.egress.kind == Egress::Kind::from_listener && sent.to == client.address() &&
           sent.egress.local == client.local();
  if (sent.egress.kind != Egress::Kind::to_neighbour) return false;
  const Envelope envelope = envelope_of(sent);
  return envelope.kind == Envelope::Kind::reply && is_marked_with(envelope.to, client.gateway()) &&
         envelope.flow == client.session();
}

}  // namespace mesagate::fuzz
