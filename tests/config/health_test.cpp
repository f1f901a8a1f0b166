// The keys of `health`, and the combinations that make no sense.
#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

std::string with_health(const std::string& keys, const std::string& route_keys = "") {
  return "networks: {n: {hosts: a:1, health: {" + keys + "}}}\nroutes: {from: ':1', to: n, " + route_keys + "}";
}

TEST(Health, AnHttpProbeHasAPortAndAPath) {
  EXPECT_EQ(load(with_health("http: ':80/a?b=c'")).networks.at(0).health.http, (config::HttpProbe{80, "/a?b=c"}));
  EXPECT_EQ(load(with_health("http: ':80'")).networks.at(0).health.http, (config::HttpProbe{80, "/"}));
}

TEST(Health, WhatMakesNoSenseIsRefusedWithTheReason) {
  const std::vector<std::pair<std::string, std::string>> cases{{"send: a, dns: a", "second kind of probe"},
                                                               {"tcp: 1, http: ':1'", "second kind of probe"},
                                                               {"dns: a, expect: a", "only for 'send'"},
                                                               {"dns: a..b", "not a DNS name"},
                                                               {"dns: true", "write the name"},
                                                               {"dns: 192.0.2.1", "write the name"},
                                                               {"dns: ''", "dns"},
                                                               {"dns: " + std::string(64, 'a'), "not a DNS name"},
                                                               {"tcp: 0, rise: 2", "from 1 to 65535"},
                                                               {"http: 'http://a/'", "not a port and a path"},
                                                               {"http: ':0/'", "from 1 to 65535"},
                                                               {R"(http: ":1/a\r\nb")", "only visible ASCII"},
                                                               {"rise: 2", "counts probes"},
                                                               {"timeout: 1s", "nothing to wait for"}};
  for (const auto& [keys, words] : cases)
    EXPECT_THAT(problems_in(with_health(keys)), testing::ElementsAre(testing::HasSubstr(words))) << keys;
  EXPECT_THAT(problems_in(with_health("timeout: 1s", "protocol: dns")), testing::SizeIs(1));
  EXPECT_THAT(problems_in(with_health("timeout: 1s", "replies: 1")), testing::IsEmpty());
}

TEST(Health, AHandOverLeavesOutARiseThatWasNotGiven) {
  EXPECT_THAT(config::print_exactly(load(with_health("send: a"))), testing::Not(testing::HasSubstr("rise")));
}

}  // namespace
}  // namespace mesagate::test
