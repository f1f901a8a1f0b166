#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

std::string pool_behind(const std::string& network, const std::string& route) {
  return "networks: {pool: {hosts: [192.0.2.1:53, 192.0.2.2:53]" + network + "}}\nroutes: {from: ':53', " + route + "}";
}

TEST(DnsAndTcp, DnsChangesTwoDefaultsAndBothSurvivePrinting) {
  const config::Config plain = load(pool_behind("", "to: pool, protocol: dns"));
  EXPECT_TRUE(plain.routes.at(0).tcp);
  EXPECT_EQ(plain.networks.at(0).balance, config::Balance::least_sessions);
  const config::Config given = load(pool_behind(", balance: round-robin", "to: pool, protocol: dns, tcp: false"));
  EXPECT_FALSE(given.routes.at(0).tcp);
  EXPECT_EQ(given.networks.at(0).balance, config::Balance::round_robin);
  for (const config::Config& one : {plain, given}) EXPECT_EQ(load(config::print_exactly(one)), one);
}

TEST(DnsAndTcp, KeysThatCannotWorkAreRefused) {
  for (const auto& [network, route, reason] : std::vector<std::array<std::string, 3>>{
           {"", "to: [pool, 192.0.2.9:53], protocol: dns", "makes no copies"},
           {"", "to: [pool, 192.0.2.9:53], tcp: true", "makes no copies"},
           {"", "to: pool, server_name: example.net, tcp: true", "does not work with 'server_name'"},
           {"", "to: pool, protocol: dns, replies: 0", "has one answer"},
           {"", "to: pool, protocol: dns, tcp: false, idle: 5s", "nothing can be idle"},
           {", client_address: transparent", "to: pool, protocol: dns", "queries share their sockets"},
           {", client_address: proxy-v2-first", "to: pool, protocol: dns", "a header of its own"},
           {", follow_port: true", "to: pool, protocol: dns", "the port that was asked"},
           {", balance: quic", "to: pool, protocol: dns", "cannot choose for a query"},
       }) {
    EXPECT_THAT(problems_in(pool_behind(network, route)), testing::Contains(testing::HasSubstr(reason))) << route;
  }
  EXPECT_THAT(problems_in("routes: {from: '239.1.1.1:53', to: 192.0.2.1:53, tcp: true}"),
              testing::Contains(testing::HasSubstr("multicast")));
  EXPECT_THAT(problems_in("routes: [{from: ':53', to: 192.0.2.1:53, protocol: dns},"
                          " {from: ':53', server_name: example.net, to: 192.0.2.1:853}]"),
              testing::Contains(testing::HasSubstr("give DNS a port of its own")));
}

TEST(DnsAndTcp, TowardsAnotherGatewayTcpIsRefusedAndDnsWarns) {
  const std::string linked =
      "interfaces: {wan: {type: line, listen: ':1', key_file: k}}\nroutes: {from: ':53', to: far, ";
  EXPECT_THAT(problems_in(linked + "tcp: true}"), testing::Contains(testing::HasSubstr("links do not carry TCP")));
  const config::Config dns = load(linked + "protocol: dns}");
  EXPECT_FALSE(dns.routes.at(0).tcp);
  EXPECT_THAT(dns.warnings, testing::Contains(testing::HasSubstr("over UDP only")));
  EXPECT_EQ(load(config::print_exactly(dns)), dns);
}

}  // namespace
}  // namespace mesagate::test
