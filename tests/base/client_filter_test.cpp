#include "base/client_filter.hpp"

#include <gtest/gtest.h>

#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

TEST(ClientFilter, MatchesAPrefixAnAddressOrOnePort) {
  EXPECT_TRUE(ClientFilter::parse("192.0.2.0/24").matches(at("192.0.2.9:1")));
  EXPECT_FALSE(ClientFilter::parse("192.0.2.0/24").matches(at("192.0.3.9:1")));
  EXPECT_TRUE(ClientFilter::parse("2001:db8::1:53").matches(at("[2001:db8::1:53]:7")));
  EXPECT_TRUE(ClientFilter::parse("[2001:db8::1]:53").matches(at("[2001:db8::1]:53")));
  EXPECT_FALSE(ClientFilter::parse("[2001:db8::1]:53").matches(at("[2001:db8::1]:54")));
  EXPECT_TRUE(ClientFilter::parse("[fe80::1%lo]:53").matches(at("[fe80::1%lo]:53")));
  EXPECT_FALSE(ClientFilter::parse("::/0").matches(at("192.0.2.1:53")));
}

TEST(ClientFilter, PrintsWhatItReads) {
  for (const char* text : {"192.0.2.0/24", "192.0.2.1", "192.0.2.1:53", "2001:db8::/32", "::1", "[::1]:53"})
    EXPECT_EQ(ClientFilter::parse(text).to_string(), text);
  EXPECT_EQ(ClientFilter::parse("[::1]").to_string(), "::1");
}

TEST(ClientFilter, RefusesAnythingElse) {
  for (const char* text : {"", ":53", "[", "[]", "example.net", "192.0.2.1:", "192.0.2.1:0", "192.0.2.1:65536",
                           "192.0.2.0/24:53", "192.0.2.1/24", "192.0.2.0/33", "[::1]53"})
    EXPECT_THROW(ClientFilter::parse(text), ParseError) << text;
}

}  // namespace
}  // namespace mesagate::test
