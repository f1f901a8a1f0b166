#include "router/dns/dns_cache.hpp"

#include <gmock/gmock.h>

#include "config/load.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

class NamesTest : public testing::Test {
 protected:
  NamesTest() {
    names_.add(
        config::load_text("networks: {n: {hosts: h.test:1, resolve: 30s}}\nroutes: {from: ':2', to: n}", "f", {}));
  }

  bool answer(std::vector<Ip> addresses) {
    return names_.accept(
        {.question = name_, .hosts = {{.name = name_.name, .addresses = std::move(addresses)}}, .error = "timed out"},
        now_);
  }
  std::vector<Ip> addresses() { return names_.addresses_of({.name = "h.test"}); }

  const DnsQuestion name_{"h.test"};
  KeptLog kept_;
  DnsCache names_{kept_.log, {}, &Ip::is_v4};  // as on a machine without IPv6
  Clock::time_point now_{1h};
};

TEST_F(NamesTest, AsksOnceAndAgainAfterThePeriod) {
  EXPECT_THAT(names_.take_due(now_), testing::ElementsAre(name_));
  EXPECT_THAT(names_.take_due(now_ + 1h), testing::IsEmpty());
  EXPECT_FALSE(names_.all_tried());
  answer({ip("192.0.2.1")});
  EXPECT_TRUE(names_.all_tried());
  EXPECT_EQ(names_.next_due(), now_ + 30s);
}

TEST_F(NamesTest, KeepsTheLastGoodAnswerAndRetriesSooner) {
  EXPECT_TRUE(answer({ip("192.0.2.1")}));
  EXPECT_FALSE(answer({}));
  EXPECT_THAT(addresses(), testing::ElementsAre(ip("192.0.2.1")));
  EXPECT_EQ(names_.next_due(), now_ + 5s);
  EXPECT_THAT(kept_.text(), testing::HasSubstr("cannot resolve h.test: timed out; keeping 192.0.2.1"));
}

TEST_F(NamesTest, PutsIpv4FirstAndIgnoresARotatedAnswer) {
  answer({ip("2001:db8::1"), ip("192.0.2.1"), ip("192.0.2.2")});
  EXPECT_FALSE(answer({ip("192.0.2.2"), ip("2001:db8::1"), ip("192.0.2.1")}));
  EXPECT_THAT(addresses(), testing::ElementsAre(ip("192.0.2.1"), ip("192.0.2.2"), ip("2001:db8::1")));
}

TEST_F(NamesTest, AnAnswerThatLacksTheOnlyUsableFamilyCountsAsFailed) {
  answer({ip("2001:db8::1"), ip("192.0.2.1")});
  EXPECT_FALSE(answer({ip("2001:db8::1")}));
  EXPECT_EQ(addresses().front(), ip("192.0.2.1"));
  EXPECT_EQ(names_.next_due(), now_ + 5s);
}

TEST_F(NamesTest, HoldsAMissingAddressForFiveSecondsAndAsksMeanwhile) {
  answer({ip("192.0.2.1")});
  now_ = names_.next_due();
  const auto missing_since = now_;
  EXPECT_TRUE(answer({ip("192.0.2.2")}));
  EXPECT_THAT(addresses(), testing::ElementsAre(ip("192.0.2.2"), ip("192.0.2.1")));
  while (names_.is_held(name_, {name_.name, 0, ip("192.0.2.1")})) {
    now_ = names_.next_due();
    answer({ip("192.0.2.2")});
  }
  EXPECT_EQ(now_ - missing_since, 5s);
  EXPECT_THAT(addresses(), testing::ElementsAre(ip("192.0.2.2")));
  EXPECT_EQ(names_.next_due(), now_ + 30s);
}

TEST_F(NamesTest, AsksSoonerWhileAHostIsDown) {
  answer({ip("192.0.2.1")});
  names_.hurry({{"h.test", now_ + 10s}});
  EXPECT_THAT(names_.take_due(now_ + 10s), testing::ElementsAre(name_));
  now_ += 1h;
  answer({ip("192.0.2.1")});
  EXPECT_EQ(names_.next_due(), now_ + 5s);
  names_.hurry({});
  EXPECT_EQ(names_.next_due(), now_ + 30s);
}

TEST(AddressChoice, StaysWhereItIsAndPassesOverWhatHasNoRoute) {
  const std::vector candidates{ip("192.0.2.1"), ip("2001:db8::1"), ip("2001:db8::2")};
  const AddressFilter only_ipv6 = std::not_fn(&Ip::is_v4);
  EXPECT_EQ(choose_address(candidates, std::nullopt, only_ipv6), candidates[1]);
  EXPECT_EQ(choose_address(candidates, candidates[2], only_ipv6), candidates[2]);
  EXPECT_EQ(choose_address(candidates, candidates[2], &Ip::is_any), candidates[2]) << "no address has a route";
  EXPECT_EQ(next_address(candidates, candidates[2], only_ipv6), candidates[1]);
  EXPECT_EQ(next_address(candidates, candidates[0], &Ip::is_v4), std::nullopt);
}

}  // namespace
}  // namespace mesagate::test
