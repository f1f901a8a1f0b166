#include <gmock/gmock.h>

#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

auto refuses(const std::string& words) { return testing::ThrowsMessage<ParseError>(testing::HasSubstr(words)); }

Duration duration(std::string_view text) { return parse_duration(text, 1ms, 24h); }

TEST(Notation, ReadsDurations) {
  for (const char* text : {"90s", "1m30s", "1.5m", "1m 30s", "90 S", "90000ms", "1.5min"})
    EXPECT_EQ(duration(text), 90s) << text;
  EXPECT_EQ(format_duration(90s), "90s");
  EXPECT_EQ(format_duration(120s), "2m");
  EXPECT_THAT([] { duration("90"); }, refuses("has no unit; write 90s"));
  EXPECT_THAT([] { duration("25h"); }, refuses("allowed are 1ms to 1d"));
  for (const char* text : {"", "s", "-1s", "1m30", "1e3s", "1..5s", "1,5s", "fast"})
    EXPECT_THROW(duration(text), ParseError) << text;
}

TEST(Notation, ReadsSizes) {
  for (const char* text : {"64MiB", "64MB", "64 mb", "64M", "65536KiB", "0.0625GiB"})
    EXPECT_EQ(parse_bytes(text, 1, 1U << 30U), 64U << 20U) << text;
  EXPECT_THAT([] { parse_bytes("64", 1, 100); }, refuses("has no unit"));
}

TEST(Notation, ReadsAddressesBackAsItPrintsThem) {
  for (const char* text : {"192.0.2.1:53", "[2001:db8::1]:65535", "ns.example.net:1", "0.0.0.0:27000-27100",
                           "[fe80::1%lo]:53", "[fe80::1%nonesuch]:53"}) {
    EXPECT_EQ(parse_host_ports(text).to_string(), text);
  }
  EXPECT_EQ(parse_host_ports("[fe80::1%01]:53").to_string(), "[fe80::1%lo]:53");
  EXPECT_EQ(parse_listen(":53").to_string(), "[::]:53");
  EXPECT_EQ(parse_listen("LocalHost:53").to_string(), "127.0.0.1:53");
  EXPECT_EQ(at("[::ffff:192.0.2.1]:53"), at("192.0.2.1:53"));
}

TEST(Notation, SaysWhatIsWrongWithAnAddress) {
  const std::vector<std::pair<std::string, std::string>> cases{{"192.0.2.1", "has no port"},
                                                               {"[::1]", "has no port"},
                                                               {"53", "only a port"},
                                                               {"::1:53", "needs brackets"},
                                                               {"192.0.2.1:053", "write 53"},
                                                               {"192.0.2.1:0", "from 1 to 65535"},
                                                               {"192.0.2.1:65536", "from 1 to 65535"},
                                                               {"192.0.2.256:53", "not an IPv4"},
                                                               {"192.0.2.010:53", "no leading zeros"},
                                                               {"a b:53", "nor a host name"},
                                                               {"h:20-10", "runs backwards"},
                                                               {"[fe80::1%none/such]:53", "device"},
                                                               {":53", "no destination"}};
  for (const auto& one : cases) EXPECT_THAT([&] { parse_destination(one.first); }, refuses(one.second)) << one.first;
}

TEST(Notation, ReadsPrefixes) {
  EXPECT_EQ(parse_prefix("192.0.2.7").to_string(), "192.0.2.7/32");
  EXPECT_EQ(parse_prefix("2001:db8::/32").to_string(), "2001:db8::/32");
  EXPECT_THAT([] { parse_prefix("192.0.2.7/24"); }, refuses("write 192.0.2.0/24"));
  EXPECT_THAT([] { parse_prefix("192.0.2.0/33"); }, refuses("from 0 to 32"));
  EXPECT_EQ(parse_prefix("::ffff:192.0.2.0/120").to_string(), "192.0.2.0/24");
  EXPECT_THAT([] { parse_prefix("::ffff:192.0.2.0/64"); }, refuses("from 96 to 128"));
}

}  // namespace
}  // namespace mesagate::test
