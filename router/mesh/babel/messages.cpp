#include "router/mesh/babel/messages.hpp"

#include "base/parse.hpp"

namespace mesagate::babel {
namespace {

/// The one list of each message's fields, for writing and for reading.
template <class Message, class Visit>
void each_field(Message& message, Visit visit) {
  using Plain = std::remove_const_t<Message>;
  if constexpr (std::same_as<Plain, Hello>) visit(message.seqno, message.interval_ms, message.sent_us);
  if constexpr (std::same_as<Plain, Ihu>) visit(message.rxcost, message.your_sent_us, message.received_us);
  if constexpr (std::same_as<Plain, Destination>) visit(message.origin, message.kind, message.name);
  if constexpr (std::same_as<Plain, Update>)
    visit(message.destination, message.seqno, message.metric, message.interval_cs);
  if constexpr (std::same_as<Plain, RouteRequest> || std::same_as<Plain, DigestRequest>) visit();
  if constexpr (std::same_as<Plain, Digest>) visit(message.sum, message.interval_cs, message.is_filtered);
  if constexpr (std::same_as<Plain, SeqnoRequest>) visit(message.destination, message.seqno, message.hops_left);
  if constexpr (std::same_as<Plain, TraceProbe>) visit(message.from, message.to, message.number, message.hop);
  if constexpr (std::same_as<Plain, TraceAnswer>)
    visit(message.probe, message.hops_left, message.arrived, message.name);
}

template <class Field>
void write_field(WireWriter& out, const Field& field) {  // NOLINT(misc-no-recursion): each level is another type
  if constexpr (WireNumber<Field>) {
    out.put(field);
  } else if constexpr (std::same_as<Field, std::string>) {
    out.put_text(field);
  } else {
    each_field(field, [&](const auto&... inner) { (write_field(out, inner), ...); });
  }
}

template <class Field>
void read_field(WireReader& in, Field& field) {
  if constexpr (std::same_as<Field, Destination::Kind>) {
    field = in.get_up_to(Destination::Kind::network);
  } else if constexpr (WireNumber<Field>) {
    field = in.get<Field>();
  } else if constexpr (std::same_as<Field, std::string>) {
    field = in.get_text();
    in.require(is_name(field));
  } else {
    each_field(field, [&](auto&... inner) { (read_field(in, inner), ...); });
  }
}

template <std::size_t... Types>
void read_message(std::size_t type, WireReader& in, std::vector<Message>& messages,
                  std::index_sequence<Types...> /*all*/) {
  ((type == Types ? read_field(in, messages.emplace_back().emplace<Types>()) : void()), ...);
}

}  // namespace

std::uint64_t digest_term(const Destination& destination, Seqno seqno, Metric metric) {
  if (metric == kInfinity) return 0;
  std::array<std::uint8_t, 255> buffer;  // NOLINT(*-member-init): only what is written is read
  WireWriter body(buffer);
  write_field(body, Update{destination, seqno, metric, 0});
  return Hasher::common()(body.written());
}

std::vector<Blob> encode(std::span<const Message> messages, std::size_t limit) {
  constexpr std::size_t kIhuBytes = 12;
  std::vector<Blob> packets;
  for (const Message& message : messages) {
    std::array<std::uint8_t, 255> buffer;  // NOLINT(*-member-init): only what is written is read
    WireWriter body(buffer);
    std::visit([&](const auto& one) { write_field(body, one); }, message);
    const std::size_t needed = 2 + body.written().size() + (std::holds_alternative<Hello>(message) ? kIhuBytes : 0);
    if (packets.empty() || packets.back().size() + needed > limit) packets.emplace_back();
    Blob& packet = packets.back();
    packet.push_back(static_cast<std::uint8_t>(message.index()));
    packet.push_back(static_cast<std::uint8_t>(body.written().size()));
    std::copy(body.written().begin(), body.written().end(), std::back_inserter(packet));
  }
  return packets;
}

std::optional<std::vector<Message>> decode(Bytes packet) {
  std::vector<Message> messages;
  WireReader in(packet);
  while (!in.rest().empty()) {
    const auto type = in.get<std::uint8_t>();
    WireReader body(in.get_bytes(in.get<std::uint8_t>()));
    read_message(type, body, messages, std::make_index_sequence<std::variant_size_v<Message>>());
    in.require(body.ok());
  }
  return in.ok() ? std::optional(std::move(messages)) : std::nullopt;
}

}  // namespace mesagate::babel
