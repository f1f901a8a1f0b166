#include <gtest/gtest.h>

#include "packet/dns/message.hpp"
#include "tests/support/hex.hpp"

namespace mesagate::test {
namespace {

using dns::Rcode;

constexpr std::string_view kQuestion = "0241620000410001";  // "Ab", of type HTTPS, whose number is a capital letter

Blob message(std::string_view header, std::string_view question = kQuestion, std::string_view records = "") {
  return from_hex(std::string(header).append(question).append(records));
}

std::optional<Rcode> rcode_of(const Blob& answer, const Blob& asked = message("000701000001000000000000")) {
  const std::optional<dns::Query> query = dns::read_query(asked);
  return query ? dns::read_answer(answer, *query) : Rcode::other;
}

TEST(DnsMessage, AQueryNeedsASoundHeaderAndQuestion) {
  EXPECT_TRUE(dns::read_query(message("000701000001000000000000")));
  EXPECT_TRUE(dns::read_query(message("000701000000000000000001", "", "00002904d0000000000000")));
  EXPECT_FALSE(dns::read_query(message("000781000001000000000000")));
  EXPECT_FALSE(dns::read_query(message("000701000002000000000000")));
  EXPECT_FALSE(dns::read_query(message("000701000000000000000000", "")));
  EXPECT_FALSE(dns::read_query(message("000701000001000000000000", "c00c00010001")));
  EXPECT_FALSE(dns::read_query(message("000701000001000000000000", "02416200004100")));
}

TEST(DnsMessage, AnAnswerMatchesInAllButTheCaseOfItsName) {
  EXPECT_EQ(rcode_of(message("000781830001000000000000", "0261420000410001")), Rcode::nxdomain);
  EXPECT_FALSE(rcode_of(message("000781800001000000000000", "0241620000610001")));
  EXPECT_FALSE(rcode_of(message("000781800001000000000000", "0241630000410001")));
  EXPECT_FALSE(rcode_of(message("0007a8000001000000000000")));
}

TEST(DnsMessage, AnAnswerWithoutTheQuestionMustSayNothingAboutAName) {
  EXPECT_EQ(rcode_of(message("000781050000000000000000", "")), Rcode::refused);
  EXPECT_EQ(rcode_of(message("0007a8000000000000000000", ""), message("000728000001000000000000")), Rcode::noerror);
  EXPECT_FALSE(rcode_of(message("000781030000000000000000", "")));
  EXPECT_FALSE(rcode_of(message("000781000000000000000000", "")));
  EXPECT_FALSE(rcode_of(message("000781050000000100000000", "")));
}

TEST(DnsMessage, TheOptRecordExtendsTheRcode) {
  EXPECT_EQ(rcode_of(message("000781070001000000000001", kQuestion, "00002904d0010000000000")), Rcode::badcookie);
  EXPECT_EQ(rcode_of(message("000781000001000000000001", kQuestion, "00002904d0010000000000")), Rcode::badvers);
}

TEST(DnsMessage, TheLetterCaseOfASignedAnswerIsLeftAlone) {
  const Blob asked = message("000701000001000000000001", kQuestion, "016b0000fa00ff000000000000");
  Blob answer = message("999981800001000000000000", "0261620000410001");
  dns::restore(answer, dns::read_query(asked).value_or(dns::Query{}));
  EXPECT_EQ(answer, message("000781800001000000000000", "0261620000410001"));
}

TEST(DnsMessage, NamesAreEncodedWithinTheirLimits) {
  EXPECT_EQ(dns::encode_name(R"(a\.\066.c.)"), from_hex("03612e42016300"));
  EXPECT_EQ(dns::encode_name("."), Blob{0});
  for (const std::string& bad :
       std::vector<std::string>{"", "a..b", ".a", "a\\", "\\25", "\\256", std::string(64, 'a')})
    EXPECT_FALSE(dns::encode_name(bad)) << bad;
}

}  // namespace
}  // namespace mesagate::test
