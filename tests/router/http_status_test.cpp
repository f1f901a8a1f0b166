#include "router/health/http_status.hpp"

#include <gtest/gtest.h>

namespace mesagate::test {
namespace {

TEST(HttpStatus, IsThatOfTheFirstFinalResponse) {
  EXPECT_EQ(http_status_of("HTTP/1.1 204 No Content\r\n"), 204);
  EXPECT_EQ(http_status_of("HTTP/1.0 503\n"), 503);
  EXPECT_EQ(http_status_of("HTTP/1.1 103 Early Hints\r\nLink: a\r\n\r\nHTTP/1.1 302 "), 302);
}

TEST(HttpStatus, TakesMoreBytesButNotWithoutEnd) {
  for (const char* begun : {"", "HTTP/1.1 200", "HTTP/1.1 100 Continue\r\n\r\n"})
    EXPECT_EQ(http_status_of(begun), std::nullopt) << begun;
  EXPECT_EQ(http_status_of("HTTP/1.1 100 " + std::string(kMaxBytesBeforeStatus, 'x')), kNotHttp);
}

TEST(HttpStatus, OtherProtocolsHaveNone) {
  for (const char* other : {"SSH-2.0", "220 ", "HTTP/1.1 2000 ", "HTTP/1.1 099 ", "HTTP/1.1 2x0 "})
    EXPECT_EQ(http_status_of(other), kNotHttp) << other;
}

}  // namespace
}  // namespace mesagate::test
