// As much of a DNS message (RFC 1035, section 4) as it takes to pass a query on, and to know its answer.
#pragma once

#include <optional>

#include "base/wire.hpp"

namespace mesagate::dns {

inline constexpr std::size_t kIdBytes = 2;
inline constexpr std::size_t kHeaderBytes = 12;

/// The result that an answer reports. Up to `notzone` these have their numbers on the wire.
enum class Rcode : std::uint8_t {
  noerror,
  formerr,
  servfail,
  nxdomain,
  notimp,
  refused,
  yxdomain,
  yxrrset,
  nxrrset,
  notauth,
  notzone,
  badvers,
  badcookie,
  other,
};
inline constexpr std::size_t kRcodes = static_cast<std::size_t>(Rcode::other) + 1;
/// In capitals, as dig prints it.
std::string_view name_of(Rcode rcode);

/// A message that asks for an answer. That includes updates and notifications. It points into the message's bytes.
struct Query {
  static constexpr std::uint16_t kTkey = 249;
  static constexpr std::uint16_t kIxfr = 251;
  static constexpr std::uint16_t kAxfr = 252;
  enum class Signature : std::uint8_t {
    none,
    tsig,  // it carries the id that was signed, so the header may have another (RFC 8945, section 4.2)
    sig0,  // it covers the id in the header (RFC 2931, section 3.1)
  };

  /// Whether it changes nothing at the server, so that a second one may be asked too.
  [[nodiscard]] bool is_repeatable() const { return opcode == 0 && type != kTkey; }
  [[nodiscard]] bool is_zone_transfer() const { return opcode == 0 && (type == kAxfr || type == kIxfr); }

  Bytes message{};
  /// The name, the type and the class. It is empty in a query that only asks for a cookie.
  Bytes question{};
  std::uint16_t type = 0;
  std::uint8_t opcode = 0;
  Signature signature = Signature::none;
};

/// 0 if the message is too short to have one.
inline std::uint16_t id_of(Bytes message) { return WireReader(message).get<std::uint16_t>(); }
inline void set_id(std::span<std::uint8_t> message, std::uint16_t id) { WireWriter(message).put(id); }

/// Nothing if the message is an answer, or has no sound header and question. The rest is for the server to judge.
std::optional<Query> read_query(Bytes message);

/// The rcode of the message if it answers the query, and otherwise nothing. The caller compares the ids.
std::optional<Rcode> read_answer(Bytes message, const Query& query);

/// Gives an answer that read_answer() has accepted the query's id, and its letter case unless a signature covers that.
void restore(std::span<std::uint8_t> answer, const Query& query);

/// The answer without its records and with the TC bit, which tells a client to ask again over TCP. Nothing if the
/// message is no sound answer.
std::optional<Blob> truncate(Bytes answer);

/// Moves the reader past a name, which may end in a pointer.
void skip_name(WireReader& in);

/// A name such as "example.net", as it stands in a question. `\.` and `\046` are a dot within a label. Nothing if a
/// label is empty, or if a label or the name is too long.
std::optional<Blob> encode_name(std::string_view text);

/// A query of class IN that asks for recursion.
Blob make_query(std::uint16_t id, Bytes encoded_name, std::uint16_t type);

}  // namespace mesagate::dns
