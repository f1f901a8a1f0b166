#include "tests/fuzz/dns_samples.hpp"

#include <algorithm>
#include <array>

#include "packet/dns/message.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

// Each name has one letter, so these have the same place in all messages.
constexpr std::size_t kFlags = 2;
constexpr std::size_t kLetter = 13;
constexpr std::size_t kEndOfQuestion = 19;
constexpr std::uint8_t kCaseBit = 0x20;
constexpr std::uint8_t kAnswerBit = 0x80;

}  // namespace

SampleQuery::SampleQuery(std::uint8_t number) : kind(number < 128 ? Kind::plain : static_cast<Kind>(number / 8U % 4)) {
  const std::uint16_t type = kind == Kind::key_exchange ? dns::Query::kTkey : 1;
  bytes = dns::make_query(number % 2, blob_of(1, std::array{'a', 'A', 'b', 'B'}.at(number / 2U % 4), 0), type);
  if (kind == Kind::update) bytes.at(kFlags) = 0x28;
  if (kind != Kind::signed_with_id) return;
  bytes.at(dns::kHeaderBytes - 1) = 1;
  const Blob signature = blob_of(0, 0, 24, 0, 255, 0, 0, 0, 0, 0, 0);
  bytes.insert(bytes.end(), signature.begin(), signature.end());
}

SampleAnswer::SampleAnswer(Bytes query, WireReader& in)
    : kind(pick(in, {Kind::right, Kind::other_case, Kind::bare_refusal, Kind::other_id, Kind::other_name, Kind::echo,
                     Kind::right, Kind::right})),
      bytes(query.begin(), query.begin() + kEndOfQuestion) {
  using enum dns::Rcode;
  const dns::Rcode rcode = pick(in, {noerror, refused, nxdomain, servfail});
  bytes.at(kFlags) |= kAnswerBit;
  bytes.at(kFlags + 1) = static_cast<std::uint8_t>(kind == Kind::bare_refusal ? refused : rcode);
  bytes.at(dns::kHeaderBytes - 1) = 0;
  switch (kind) {
    case Kind::right: break;
    case Kind::other_case: bytes.at(kLetter) ^= kCaseBit; break;
    case Kind::bare_refusal:
      bytes.resize(kFlags + 2);
      bytes.resize(dns::kHeaderBytes);
      break;
    case Kind::other_id: bytes.at(1) ^= 1U; break;
    case Kind::other_name: bytes.at(kLetter) ^= 3U; break;
    case Kind::echo: bytes.at(kFlags) ^= kAnswerBit; break;
  }
}

bool SampleAnswer::fits(Bytes query) const {
  if (bytes.at(kFlags) != (query[kFlags] | kAnswerBit)) return false;
  return kind == Kind::bare_refusal || ((bytes.at(kLetter) | kCaseBit) == (query[kLetter] | kCaseBit) &&
                                        std::equal(bytes.begin() + kLetter + 1, bytes.end(), &query[kLetter + 1]));
}

Blob SampleAnswer::as_given_to(const SampleQuery& query) const {
  Blob given = bytes;
  std::copy_n(query.bytes.begin(), dns::kIdBytes, given.begin());
  if (kind != Kind::bare_refusal && query.kind != SampleQuery::Kind::signed_with_id)
    given.at(kLetter) = query.bytes.at(kLetter);
  return given;
}

}  // namespace mesagate::fuzz
