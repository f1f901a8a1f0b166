#include "packet/dns/message.hpp"

#include <algorithm>

namespace mesagate::dns {
namespace {

constexpr std::size_t kMaxLabelBytes = 63;
constexpr std::size_t kMaxNameBytes = 255;
constexpr std::size_t kTypeAndClassBytes = 4;
constexpr std::uint16_t kSig = 24;
constexpr std::uint16_t kOpt = 41;
constexpr std::uint16_t kTsig = 250;

struct Header {
  static constexpr std::uint16_t kRecursionDesired = 0x0100;
  static constexpr std::uint16_t kTruncated = 0x0200;

  explicit Header(WireReader& in)
      : id(in.get<std::uint16_t>()),
        flags(in.get<std::uint16_t>()),
        questions(in.get<std::uint16_t>()),
        answers(in.get<std::uint16_t>()),
        authorities(in.get<std::uint16_t>()),
        additionals(in.get<std::uint16_t>()) {}

  [[nodiscard]] bool is_answer() const { return (flags & 0x8000U) != 0; }
  [[nodiscard]] std::uint8_t opcode() const { return flags >> 11U & 0xfU; }
  [[nodiscard]] bool is_truncated() const { return (flags & kTruncated) != 0; }
  [[nodiscard]] unsigned rcode() const { return flags & 0xfU; }

  std::uint16_t id;
  std::uint16_t flags;
  std::uint16_t questions;
  std::uint16_t answers;
  std::uint16_t authorities;
  std::uint16_t additionals;
};

struct Record {
  std::uint16_t type = 0;
  std::uint16_t record_class = 0;
  std::uint32_t ttl = 0;
};

Record read_record(WireReader& in) {
  skip_name(in);
  Record record{.type = in.get<std::uint16_t>()};
  record.record_class = in.get<std::uint16_t>();
  record.ttl = in.get<std::uint32_t>();
  in.get_text<std::uint16_t>();
  return in.ok() ? record : Record{};
}

/// Reads the question that follows the header, if there is one. The first name of a message has nothing to point to.
Bytes read_question(WireReader& in, const Header& header) {
  const Bytes start = in.rest();
  if (header.questions == 1) {
    while (const auto length = in.get_up_to<std::uint8_t>(kMaxLabelBytes)) in.get_bytes(length);
    in.get_bytes(kTypeAndClassBytes);
  }
  return in.ok() ? start.first(start.size() - in.rest().size()) : Bytes();
}

// A signature is always the last record.
Query::Signature read_signature(WireReader& in, const Header& header) {
  if (header.additionals == 0) return Query::Signature::none;
  Record last;
  for (int left = header.answers + header.authorities + header.additionals; left > 0 && in.ok(); --left)
    last = read_record(in);
  if (last.type == kTsig) return Query::Signature::tsig;
  return last.type == kSig ? Query::Signature::sig0 : Query::Signature::none;
}

// The upper bits are in the OPT record (RFC 6891, section 6.1.3). An answer with data needs none of them.
Rcode read_rcode(WireReader& in, const Header& header) {
  unsigned number = header.rcode();
  for (int left = header.answers + header.authorities == 0 ? header.additionals : 0; left > 0 && in.ok(); --left) {
    const Record record = read_record(in);
    if (record.type == kOpt) number = header.rcode() | (record.ttl >> 24U) << 4U;
  }
  if (number <= static_cast<unsigned>(Rcode::notzone)) return static_cast<Rcode>(number);
  if (number == 16) return Rcode::badvers;
  return number == 23 ? Rcode::badcookie : Rcode::other;
}

// The lengths of labels are below 64, and so are never taken for letters.
bool is_same_question(Bytes one, Bytes other) {
  if (std::ranges::equal(one, other)) return true;
  if (one.size() != other.size()) return false;
  const auto fold = [](std::uint8_t byte) { return byte >= 'A' && byte <= 'Z' ? byte + ('a' - 'A') : byte; };
  const std::size_t name_bytes = one.size() - kTypeAndClassBytes;
  return std::ranges::equal(one.first(name_bytes), other.first(name_bytes), {}, fold, fold) &&
         std::ranges::equal(one.subspan(name_bytes), other.subspan(name_bytes));
}

/// Takes what follows a backslash from the text: three digits, or one character.
std::optional<std::uint8_t> take_escaped(std::string_view& text) {
  const std::size_t digits = std::min(text.substr(0, 3).find_first_not_of("0123456789"), text.size());
  if (text.empty() || digits == 1 || digits == 2) return std::nullopt;
  const int value = digits == 0 ? static_cast<std::uint8_t>(text.front()) : std::stoi(std::string(text.substr(0, 3)));
  text.remove_prefix(digits == 0 ? 1 : 3);
  return value <= UINT8_MAX ? std::optional(static_cast<std::uint8_t>(value)) : std::nullopt;
}

}  // namespace

std::string_view name_of(Rcode rcode) {
  constexpr std::array<std::string_view, kRcodes> kNames{"NOERROR", "FORMERR",  "SERVFAIL",  "NXDOMAIN", "NOTIMP",
                                                         "REFUSED", "YXDOMAIN", "YXRRSET",   "NXRRSET",  "NOTAUTH",
                                                         "NOTZONE", "BADVERS",  "BADCOOKIE", "OTHER"};
  return kNames.at(static_cast<std::size_t>(rcode));
}

void skip_name(WireReader& in) {
  constexpr std::uint8_t kPointer = 0xc0;
  for (auto length = in.get<std::uint8_t>(); length != 0; length = in.get<std::uint8_t>()) {
    if (length >= kPointer) return static_cast<void>(in.get<std::uint8_t>());
    in.require(length <= kMaxLabelBytes);
    in.get_bytes(length);
  }
}

std::optional<Query> read_query(Bytes message) {
  WireReader in(message);
  const Header header(in);
  // RFC 9619 allows one question at most, and RFC 7873, section 5.4, none beside an OPT record.
  in.require(!header.is_answer() && (header.questions == 1 || (header.questions == 0 && header.additionals != 0)));
  Query query{.message = message, .question = read_question(in, header), .opcode = header.opcode()};
  if (!in.ok()) return std::nullopt;
  if (!query.question.empty()) query.type = WireReader(query.question.last(kTypeAndClassBytes)).get<std::uint16_t>();
  if (query.question.size() > kMaxNameBytes + kTypeAndClassBytes) return std::nullopt;
  query.signature = read_signature(in, header);
  return query;
}

std::optional<Rcode> read_answer(Bytes message, const Query& query) {
  WireReader in(message);
  const Header header(in);
  in.require(header.is_answer() && header.opcode() == query.opcode && header.questions <= 1);
  if (header.questions == 1)
    in.require(!query.question.empty() && is_same_question(in.get_bytes(query.question.size()), query.question));
  if (!in.ok()) return std::nullopt;
  const Rcode rcode = read_rcode(in, header);
  if (header.questions == 1) return rcode;

  // Servers leave the question out of some errors, and out of the answer to an update (RFC 2136, section 3.8). Such
  // an answer is taken only if it says nothing about any name.
  const bool denies_name = query.opcode == 0 && !query.question.empty() && !header.is_truncated() &&
                           (rcode == Rcode::noerror || rcode == Rcode::nxdomain);
  return header.answers + header.authorities != 0 || denies_name ? std::nullopt : std::optional(rcode);
}

void restore(std::span<std::uint8_t> answer, const Query& query) {
  set_id(answer, id_of(query.message));
  WireReader in(answer);
  if (query.signature == Query::Signature::none && Header(in).questions == 1)
    WireWriter(answer.subspan(kHeaderBytes)).put_bytes(query.question);
}

// An OPT record must stay (RFC 6891, section 7). It loses its options, so the result is no longer than the query.
std::optional<Blob> truncate(Bytes answer) {
  WireReader in(answer);
  const Header header(in);
  in.require(header.is_answer() && header.questions <= 1);
  const Bytes question = read_question(in, header);
  if (!in.ok()) return std::nullopt;
  std::optional<Record> opt;
  for (int left = header.answers + header.authorities + header.additionals; left > 0 && in.ok(); --left) {
    if (const Record record = read_record(in); record.type == kOpt) opt = record;
  }

  WireBuilder out;
  out.put(header.id);
  out.put<std::uint16_t>(header.flags | Header::kTruncated);
  for (const int count : {int{header.questions}, 0, 0, opt ? 1 : 0}) out.put(static_cast<std::uint16_t>(count));
  out.put_bytes(question);
  if (opt) {
    out.put<std::uint8_t>(0);  // the name of the root
    out.put(opt->type);
    out.put(opt->record_class);
    out.put(opt->ttl);
    out.put<std::uint16_t>(0);
  }
  return std::move(out.bytes);
}

std::optional<Blob> encode_name(std::string_view text) {
  if (text == ".") return Blob{0};
  if (text.empty()) return std::nullopt;
  WireBuilder out;
  while (!text.empty()) {
    std::string label;
    while (!text.empty() && text.front() != '.') {
      const char letter = text.front();
      text.remove_prefix(1);
      const auto byte = letter == '\\' ? take_escaped(text) : static_cast<std::uint8_t>(letter);
      if (!byte) return std::nullopt;
      label += static_cast<char>(*byte);
    }
    if (label.empty() || label.size() > kMaxLabelBytes) return std::nullopt;
    out.put_text(label);
    if (!text.empty()) text.remove_prefix(1);
  }
  out.put(std::uint8_t{0});
  return out.bytes.size() <= kMaxNameBytes ? std::optional(std::move(out.bytes)) : std::nullopt;
}

Blob make_query(std::uint16_t id, Bytes encoded_name, std::uint16_t type) {
  constexpr std::uint16_t kClassIn = 1;
  WireBuilder out;
  for (const std::uint16_t field : std::array<std::uint16_t, 6>{id, Header::kRecursionDesired, 1}) out.put(field);
  out.put_bytes(encoded_name);
  out.put(type);
  out.put(kClassIn);
  return std::move(out.bytes);
}

}  // namespace mesagate::dns
