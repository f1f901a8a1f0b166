#include <gtest/gtest.h>

#include "router/bans.hpp"
#include "router/drains.hpp"

namespace mesagate {
namespace {

std::string ban_on(const Bans& bans, std::string_view client) {
  const std::optional<Prefix> match = bans.longest_match(parse_prefix(client).first);
  return match ? match->to_string() : "none";
}

Clock::time_point at_second(int second) { return Clock::time_point(std::chrono::seconds(second)); }

Prefix numbered_prefix(std::size_t number) {
  return parse_prefix(fmt::format("10.{}.{}.{}", number >> 16U, number >> 8U & 255U, number & 255U));
}

TEST(Bans, TheLongestPrefixOfTheClientsFamilyMatches) {
  Bans bans;
  for (const char* prefix : {"192.0.2.0/24", "192.0.2.7", "::/0", "2001:db8::/32"}) bans.add({parse_prefix(prefix)});
  EXPECT_EQ(ban_on(bans, "192.0.2.7"), "192.0.2.7/32");
  EXPECT_EQ(ban_on(bans, "::ffff:192.0.2.8"), "192.0.2.0/24");
  EXPECT_EQ(ban_on(bans, "192.0.3.1"), "none");
  EXPECT_EQ(ban_on(bans, "2001:db8::1"), "2001:db8::/32");
  EXPECT_EQ(ban_on(bans, "2001:db9::1"), "::/0");

  EXPECT_FALSE(bans.remove(parse_prefix("192.0.2.8")));
  EXPECT_TRUE(bans.remove(parse_prefix("192.0.2.0/24")));
  EXPECT_EQ(ban_on(bans, "192.0.2.8"), "none");
  EXPECT_EQ(ban_on(bans, "192.0.2.7"), "192.0.2.7/32");
}

TEST(Bans, BanningAgainReplacesTheEnd) {
  Bans bans;
  const Prefix prefix = parse_prefix("192.0.2.1");
  bans.add({prefix, at_second(10)});
  bans.add({prefix});
  EXPECT_EQ(bans.expire(at_second(20)), Ban::kNever);
  bans.add({prefix, at_second(40)});
  bans.add({prefix, at_second(30)});
  EXPECT_EQ(bans.expire(at_second(29)), at_second(30));
  EXPECT_EQ(bans.size(), 1U);
  EXPECT_EQ(bans.expire(at_second(30)), Ban::kNever);
  EXPECT_TRUE(bans.empty());
}

TEST(Bans, AFullTableTakesOnlyThePrefixesThatItHasAndEmptiesInPortions) {
  Bans bans;
  for (std::size_t number = 0; number < Bans::kMost; ++number)
    ASSERT_TRUE(bans.add({numbered_prefix(number), at_second(1)}));
  EXPECT_FALSE(bans.add({numbered_prefix(Bans::kMost)}));
  EXPECT_TRUE(bans.add({numbered_prefix(0)}));

  EXPECT_EQ(bans.expire(at_second(1)), at_second(1));
  while (bans.expire(at_second(1)) != Ban::kNever) {
  }
  EXPECT_EQ(bans.list(10), std::vector{Ban{numbered_prefix(0)}});
}

TEST(Drains, AHostIsCalledByItsNameOrItsAddressWithOrWithoutItsPort) {
  const Address address{parse_prefix("2001:db8::1").first, 53};
  for (const char* given : {"ns.example:53", "NS.example.", "2001:db8:0::1", "[2001:db8::1]", "[2001:db8::1]:53"})
    EXPECT_TRUE(is_host_called(given, "ns.example:53", address)) << given;
  for (const char* given : {"ns.example:54", "ns", "2001:db8::2", "[2001:db8::1]:54", "", ":53", "["})
    EXPECT_FALSE(is_host_called(given, "ns.example:53", address)) << given;
}

TEST(Drains, OneOfADiscoveredHostLastsAsLongAsTheConfigHasItsName) {
  const Drain discovered{"pool", "a.example:7", "_game._udp.example"};
  Drains drains({discovered, {"pool", "192.0.2.1:7"}, {"other", "a.example:7", "_game._udp.example"}});
  config::Config config;
  config::Network& pool = config.networks.emplace_back();
  pool.name = "pool";
  pool.hosts.emplace_back().srv = "_game._udp.example";
  drains.keep_only(config);
  EXPECT_EQ(drains.list(), std::vector{discovered});
}

TEST(Drains, ThoseThatDoNotAllFitChangeNothing) {
  Drains drains(std::vector<Drain>{});
  for (std::size_t number = 1; number < Drains::kMost; ++number) drains.add({{"pool", std::to_string(number)}});
  EXPECT_THROW(drains.add({{"pool", "a"}, {"pool", "b"}}), std::runtime_error);
  EXPECT_TRUE(drains.add({{"pool", "1"}, {"pool", "b"}}));
  EXPECT_FALSE(drains.add({{"pool", "b"}}));
  EXPECT_EQ(drains.list().size(), Drains::kMost);
}

}  // namespace
}  // namespace mesagate
