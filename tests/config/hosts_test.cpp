// The keys that choose hosts and how traffic leaves for them, and the combinations that make no sense.
#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

std::string with_network(const std::string& keys) {
  return "networks: {n: {" + keys + "}}\nroutes: {from: ':1', to: n}";
}

auto says(const std::string& words) { return testing::ElementsAre(testing::HasSubstr(words)); }

TEST(Hosts, AHostMayLackAPort) {
  const config::Config config = load(with_network("hosts: [192.0.2.1, '[2001:db8::1]', vpn.example.net]"));
  std::vector<std::string> texts;
  for (const config::Host& host : config.networks.at(0).hosts) {
    EXPECT_TRUE(host.takes_client_port());
    texts.push_back(host.to_string());
  }
  EXPECT_THAT(texts, testing::ElementsAre("192.0.2.1", "[2001:db8::1]", "vpn.example.net"));
  EXPECT_EQ(load(config::print(config)), config);
}

TEST(Hosts, AListInFromIsOneRouteForEachItem) {
  EXPECT_EQ(load("routes: {from: [':500', ':4500'], to: 192.0.2.1:1, idle: 5s}"),
            load("routes: [{from: ':500', to: 192.0.2.1:1, idle: 5s}, {from: ':4500', to: 192.0.2.1:1, idle: 5s}]"));
  EXPECT_THAT(problems_in("routes: {from: [':1', ':1'], to: 192.0.2.1:1}"), only("1:23", "listed twice"));
  EXPECT_THAT(problems_in("routes: {from: [], to: 192.0.2.1:1}"), says("'from' has 1 to 64 items"));
  EXPECT_THAT(problems_in("routes: {from: [':1', ':2'], to: 192.0.2.1:1, idle: 5}"), says("no unit"));
  EXPECT_THAT(problems_in("routes: {from: [':1-2', ':3-5'], to: 192.0.2.1:1-2}"), says("has 2 ports"));
}

TEST(Hosts, AMarkMayBeHexadecimal) { EXPECT_EQ(load(with_network("hosts: a:1, mark: 0x1f")).networks.at(0).mark, 31U); }

TEST(Hosts, WhatMakesNoSenseIsRefusedWithTheReason) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"hosts: [{address: a:1, backup: true}]", "every host is a backup"},
      {"hosts: [{address: a:1, weight: 0}]", "every host has weight 0"},
      {"hosts: [{address: 192.0.2.1:1, expand: true}]", "only a name can be expanded"},
      {"hosts: [{address: a:1, srv: b}]", "srv"},
      {"hosts: [{srv: 'b:514'}]", "the records give the ports"},
      {"hosts: [{srv: b}, {srv: B}]", "listed twice"},
      {"hosts: [0.0.0.0]", "'0.0.0.0' means every address"},
      {"hosts: [53]", "only a port"},
      {"hosts: [127.0.0.1]", "the route would loop"},
      {"hosts: a:1, bind: 192.0.2.1:5", "without a port"},
      {"hosts: a:1, bind: 0.0.0.0", "nothing can be sent from"},
      {"hosts: a:1, bind: 'fe80::1'", "link-local"},
      {"hosts: a:1, bind: [192.0.2.1, 192.0.2.1]", "listed twice"},
      {"hosts: a:1, bind: 192.0.2.1, client_address: transparent", "sends from the client's address"},
      {"hosts: '[2001:db8::1]:1', bind: 192.0.2.1", "no address in the family of the host"},
      {"hosts: '[fe80::1%eth0]:1', device: eth1", "cannot be reached through eth1"},
      {"hosts: a:1, balance: per-datagram, follow_port: true", "no one host to follow"},
      {"hosts: a:1, balance: per-datagram, client_address: proxy-v2-first", "only one host would see"},
      {"hosts: a:1, balance: per-datagram, bind: [192.0.2.1, '2001:db8::1']", "keep one family"},
      {"hosts: a:1, mark: 0x100000000", "not a whole number"},
  };
  for (const auto& [keys, reason] : cases) EXPECT_THAT(problems_in(with_network(keys)), says(reason)) << keys;
  EXPECT_THAT(problems_in(std::string("networks: {n: {hosts: a, health: {send: x}}}\n") + kOneRoute),
              says("no port to probe"));
}

TEST(Groups, ASourceIsOneSenderInTheFamilyOfAMulticastGroup) {
  const auto with = [](const std::string& keys) {
    return problems_in("routes: {from: ':2', to: h:1}\ninterfaces: {i: {listen: ':1', device: eth0, " + keys + "}}");
  };
  EXPECT_THAT(with("group: '[2001:db8::7]@[ff3e::1]'"), testing::IsEmpty());
  EXPECT_THAT(with("group: '@232.1.1.1'"), says("write the group alone"));
  EXPECT_THAT(with("group: 232.1.1.2@232.1.1.1"), says("begins with a group"));
  EXPECT_THAT(with("group: 232.1.1.1@192.0.2.7"), says("write SOURCE@GROUP"));
  EXPECT_THAT(with("group: 192.0.2.0/24@232.1.1.1"), says("needs one sender's IP address"));
  EXPECT_THAT(with("group: udp://192.0.2.7@232.1.1.1:1"), says("put the port in 'listen'"));
  EXPECT_THAT(with("group: 192.0.2.7@ff3e::1"), says("in two families"));
  EXPECT_THAT(with("group: 192.0.2.7@broadcast"), says("only a multicast group has a source"));
  EXPECT_THAT(with("group: 192.0.2.7@232.1.1.1, type: lan, key_file: k"), says("must all hear each other"));
}

TEST(Groups, OnlyDifferentSourcesShareAGroupAndAPort) {
  const auto beside = [](const std::string& group) {
    return problems_in(
        "routes: {from: a, to: h:1}\ninterfaces: {a: {listen: ':1', group: 192.0.2.7@232.1.1.1}, "
        "b: {listen: ':1', group: " +
        group + "}}");
  };
  EXPECT_THAT(beside("192.0.2.8@232.1.1.1"), testing::IsEmpty());
  EXPECT_THAT(beside("192.0.2.7@232.1.1.1"), says("overlaps"));
  EXPECT_THAT(beside("232.1.1.1"), says("overlaps"));
}

TEST(Groups, ATtlNeedsAMulticastGroupToSendTo) {
  const auto with = [](const std::string& keys) {
    return "routes: {from: ':2', to: h:1}\ninterfaces: {i: {listen: ':1', " + keys + "}}\n";
  };
  EXPECT_THAT(problems_in(with("ttl: 8")), says("this interface has none"));
  EXPECT_THAT(problems_in(with("ttl: 8, group: broadcast")), says("does nothing for a broadcast"));
  EXPECT_THAT(problems_in(with("ttl: 0, group: 239.1.1.1")), says("1 to 255"));
  EXPECT_THAT(load(with("ttl: 8, group: 239.1.1.1")).warnings, says("no effect until a network has 'interface: i'"));
  EXPECT_THAT(load(with("ttl: 8, group: 239.1.1.1") + "networks: {n: {interface: i}}").warnings, testing::IsEmpty());
}

TEST(ReplyFrom, AllIsRefusedWhereItCouldNotWork) {
  const auto with = [](const std::string& keys) {
    return problems_in(
        "networks: {fixed: {hosts: h:1, source_port: 9}, web: {hosts: h:2, balance: quic}}\n"
        "routes: {from: ':2', reply_from: all, " +
        keys + "}");
  };
  EXPECT_THAT(with("to: [h:1, h:2], replies: 0"), says("sends nothing back"));
  EXPECT_THAT(with("to: h:1, protocol: dns"), says("has one host answer the client"));
  EXPECT_THAT(with("to: h:1, tcp: true"), says("has one host answer the client"));
  EXPECT_THAT(with("to: [web, h:1]"), says("a QUIC connection has one server"));
  EXPECT_THAT(with("to: [h:1, fixed]"), says("its replies could not be told apart"));
}

TEST(Hosts, ATransparentGroupNeedsADeviceAndTheSendersFamily) {
  const auto relay = [](const std::string& group, const std::string& method, const std::string& from) {
    return problems_in("interfaces: {g: {listen: '0.0.0.0:2', " + group + "}}\nnetworks: {n: {interface: g, " +
                       "client_address: " + method + "}}\nroutes: {from: '" + from + "', to: n}");
  };
  const std::string group = "group: broadcast, device: eth1";
  EXPECT_THAT(relay(group, "transparent", ":1"), testing::IsEmpty());
  EXPECT_THAT(relay(group, "proxy-v2", ":1"), says("would not understand a PROXY header"));
  EXPECT_THAT(relay(group, "transparent", "[::1]:1"), says("must be in the address family"));
  EXPECT_THAT(relay("group: broadcast", "transparent", ":1"), says("give 'g' a 'device'"));
}

}  // namespace
}  // namespace mesagate::test
