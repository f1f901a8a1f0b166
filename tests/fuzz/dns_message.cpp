// Whatever is taken for a query has an answer that fits it, and no answer to another question does. Giving an answer
// back to the client changes only its id and letter case. Names are held against those of the C library.
#include <arpa/nameser.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "packet/dns/message.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

constexpr std::size_t kQrByte = 2;
constexpr std::uint8_t kQrBit = 0x80;
constexpr std::size_t kBytesAfterName = 4;

/// The big-endian field with this number in the header. Number 2 counts the questions.
unsigned header_field(Bytes message, std::size_t number) {
  return WireReader(message.subspan(2 * number)).get<std::uint16_t>();
}

Bytes name_in(const dns::Query& query) {
  return query.question.first(query.question.empty() ? 0 : query.question.size() - kBytesAfterName);
}

Blob with_other_case(Blob message, const dns::Query& query) {
  for (std::uint8_t& byte : std::span(message).subspan(dns::kHeaderBytes, name_in(query).size())) {
    if (std::isalpha(byte) != 0) byte ^= 0x20U;
  }
  return message;
}

void check_answer(Bytes message, const dns::Query& query) {
  const std::optional<dns::Rcode> rcode = dns::read_answer(message, query);
  if (!rcode) return;
  ensure((message[kQrByte] & kQrBit) != 0 && !dns::read_query(message), "an answer is no query");
  ensure(!dns::name_of(*rcode).empty(), "each rcode has a name");
  ensure(*rcode > dns::Rcode::notzone || static_cast<unsigned>(*rcode) == header_field(message, 1) % 16,
         "a plain rcode is that of the header");
  const bool has_question = header_field(message, 2) != 0;
  ensure(has_question || header_field(message, 3) + header_field(message, 4) == 0, "records need their question");

  Blob expected(message.begin(), message.end());
  std::copy_n(query.message.begin(), dns::kIdBytes, expected.begin());
  for (std::size_t index = 0; has_question && index < query.question.size(); ++index) {
    std::uint8_t& given = expected.at(dns::kHeaderBytes + index);
    const std::uint8_t asked = query.question[index];
    ensure(given == asked || (index < name_in(query).size() && std::tolower(given) == std::tolower(asked)),
           "an answer has the question that was asked");
    if (query.signature == dns::Query::Signature::none) given = asked;
  }
  Blob restored(message.begin(), message.end());
  dns::restore(restored, query);
  ensure(restored == expected, "the client gets its id, and its letter case unless that is signed, and nothing else");
}

void check_truncation(Bytes message, const dns::Query& query) {
  constexpr std::size_t kBareOptBytes = 11;
  const std::optional<Blob> cut = dns::truncate(message);
  ensure(cut || !dns::read_answer(message, query), "every answer can be truncated");
  if (!cut) return;
  ensure(cut->size() <= message.size() && header_field(*cut, 1) == (header_field(message, 1) | 0x0200U),
         "a truncated answer is no longer, and has the TC bit");
  ensure(dns::truncate(*cut) == cut, "there is nothing more to take out of it");
  if (!dns::read_answer(message, query)) return;
  ensure(dns::read_answer(*cut, query).has_value(), "it still answers its query");
  ensure(cut->size() <= dns::kHeaderBytes + query.question.size() + kBareOptBytes, "it has no records but OPT");
}

void check_echo(const dns::Query& query, std::uint16_t chance) {
  Blob echo(query.message.begin(), query.message.end());
  ensure(!dns::read_answer(echo, query), "a query does not answer itself");
  echo[kQrByte] |= kQrBit;
  dns::set_id(echo, chance);
  if (query.question.empty()) return check_answer(echo, query);

  echo = with_other_case(std::move(echo), query);
  ensure(dns::read_answer(echo, query).has_value(), "an answer may have another letter case");
  check_answer(echo, query);
  const std::size_t index = chance / 8U % query.question.size();
  const unsigned bit = 1U << chance % 8U;
  const bool is_case = bit == 0x20U && index < name_in(query).size() && std::isalpha(query.question[index]) != 0;
  echo.at(dns::kHeaderBytes + index) ^= static_cast<std::uint8_t>(bit);
  ensure(dns::read_answer(echo, query).has_value() == is_case, "any other bit of the question matters");
}

void check_query(const dns::Query& query) {
  ensure(header_field(query.message, 2) == (query.question.empty() ? 0 : 1), "a query has one question at most");
  ensure(!query.is_repeatable() || header_field(query.message, 1) < 0x0800, "only opcode 0 may be repeated");
  const Blob cut(query.message.begin(), query.message.begin() + std::ssize(query.question) + dns::kHeaderBytes - 1);
  ensure(!dns::read_query(cut), "a query has its whole question");
  if (query.question.empty()) return;

  std::array<char, NS_MAXDNAME> text{};
  ensure(::ns_name_ntop(name_in(query).data(), text.data(), text.size()) > 0, "the C library can print the name");
  const std::optional<Blob> name = dns::encode_name(text.data());
  ensure(name && std::ranges::equal(*name, name_in(query)), "a printed name reads back the same");
}

void check_name(const std::string& text) {
  const std::optional<Blob> name = dns::encode_name(text);
  if (text.empty() || text.find('\0') != std::string::npos) return;
  std::array<std::uint8_t, NS_MAXCDNAME> theirs{};
  ensure(name.has_value() == (::ns_name_pton(text.c_str(), theirs.data(), theirs.size()) >= 0),
         "the C library takes the same names");
  if (!name) return;
  ensure(std::equal(name->begin(), name->end(), theirs.begin()), "the C library encodes a name alike");
  const Blob message = dns::make_query(1, *name, ns_t_aaaa);
  const std::optional<dns::Query> query = dns::read_query(message);
  ensure(query && query->type == ns_t_aaaa && std::ranges::equal(name_in(*query), *name), "a made query reads back");
}

void run_dns_message(Bytes input) {
  WireReader in(input);
  const auto chance = in.get<std::uint16_t>();
  const Blob message = take_blob(in);
  const Blob answer = take_blob(in);
  check_name(std::string(text_of(in.rest())));
  const std::optional<dns::Query> query = dns::read_query(message);
  if (!query) return;
  check_query(*query);
  check_echo(*query, chance);
  check_answer(answer, *query);
  check_truncation(answer, *query);
}

std::vector<Blob> dns_message_seeds() {
  using namespace std::string_view_literals;
  constexpr auto kPlain = "\0\1\1\0\0\1\0\0\0\0\0\0\2Ab\1z\0\0\1\0\1"sv;
  constexpr auto kSigned = "\0\1\1\0\0\1\0\0\0\0\0\1\2Ab\1z\0\0\1\0\1\1k\0\0\xfa\0\xff\0\0\0\0\0\1m"sv;
  constexpr auto kCookie = "\0\1\0\0\0\0\0\0\0\0\0\1\0\0\x29\x10\0\0\0\0\0\0\0"sv;
  constexpr auto kUpdate = "\0\1\x28\0\0\1\0\0\0\0\0\0\1z\0\0\6\0\1"sv;
  constexpr auto kAddress = "\0\2\x81\x80\0\1\0\1\0\0\0\0\2aB\1z\0\0\1\0\1\xc0\x0c\0\1\0\1\0\0\0\1\0\4\xc0\0\2\1"sv;
  constexpr auto kBareRefusal = "\0\2\x81\5\0\0\0\0\0\0\0\0"sv;
  constexpr auto kBadCookie = "\0\2\x80\7\0\0\0\0\0\0\0\1\0\0\x29\x10\0\1\0\0\0\0\0"sv;
  constexpr auto kUpdated = "\0\2\xa8\0\0\0\0\0\0\0\0\0"sv;
  std::vector<Blob> seeds;
  for (const auto& [asked, answer] :
       {std::pair(kPlain, kAddress), std::pair(kSigned, kAddress), std::pair(kPlain, kBareRefusal),
        std::pair(kCookie, kBadCookie), std::pair(kUpdate, kUpdated)}) {
    const std::optional<dns::Query> query = dns::read_query(bytes_of(asked));
    ensure(query && dns::read_answer(bytes_of(answer), *query), "the seed is well formed");
    WireBuilder out;
    out.put(std::uint16_t{13});
    put_blob(out, bytes_of(asked));
    put_blob(out, bytes_of(answer));
    out.put_bytes(bytes_of(R"(a\.b.\099.example.)"));
    seeds.push_back(out.bytes);
  }
  return seeds;
}

}  // namespace

Target dns_message_target() { return {"dns-message", run_dns_message, dns_message_seeds}; }

}  // namespace mesagate::fuzz
