// What each key says about a bad value.
#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

/// Some keys in YAML's flow style, in which a '^' marks where the one problem is, and words of its message.
struct Mistake {
  std::string keys;
  std::string words;
};

/// Puts each mistake in the place of the '@' in `frame`, which is one line.
void expect_messages(const std::string& frame, const std::vector<Mistake>& mistakes) {
  for (const auto& [keys, words] : mistakes) {
    std::string text = frame;
    text.replace(text.find('@'), 1, keys);
    const std::size_t mark = text.find('^');
    text.erase(mark, 1);
    EXPECT_THAT(problems_in(text), only("1:" + std::to_string(mark + 1), words)) << text;
  }
}

TEST(Messages, Settings) {
  expect_messages("{routes: {from: ':1', to: h:1}, @}",
                  {{"version: ^3", "reads versions 1 and 2 of the format, not '3'"},
                   {"name: ^a:b", "cannot be a name, which is 1 to 64 bytes"},
                   {"name: ^[a]", "'name' takes a single value here, not a list"},
                   {"admin: ^9180", "only a port; write 127.0.0.1:9180"},
                   {"admin: ^example.net:1", "cannot listen on the name"},
                   {"admin: ^':1-2'", "one port is allowed here"},
                   {"log: ^debug", "its keys are level, format"},
                   {"log: {level: ^loud}", "choose from debug, info, warn"},
                   {"log: {format: ^xml}", "choose from text, json"},
                   {"dispatchers: ^0", "from 1 to 64"},
                   {"realtime: ^maybe", "choose from true, false"},
                   {"limits: {sessions: ^-1}", "from 1 to 10000000"},
                   {"limits: {memory: ^64}", "no unit; write 64MiB"},
                   {"limits: {memory: ^1KiB}", "allowed are 1MiB to 64GiB"},
                   {"interfaces: ^[a]", "takes a map from names"},
                   {"networks: ^a", "takes a map from names"},
                   {"networks: {^'a:b': {hosts: h:1}}", "cannot be a name"}});
  expect_messages("@", {{"^name: a", "the file needs the key 'routes'"}, {"routes: ^[]", "there is no route"}});
}

TEST(Messages, Interfaces) {
  expect_messages("{routes: {from: 192.0.2.1:9, to: h:1}, interfaces: {i: @}}",
                  {{"^{device: eth0}", "interface 'i' needs the key 'listen'"},
                   {"{listen: ^192.0.2.1}", "has no port"},
                   {"{listen: ':1', type: ^tcp, hello: 1s}", "choose from udp, line, lan"},
                   {"{listen: ':1', device: ^a/b}", "'ip link' lists them"},
                   {"{listen: ':1', group: ^192.0.2.1}", "is no group; give 'broadcast'"},
                   {"{listen: ^192.0.2.1:1, group: broadcast}", "listen on 0.0.0.0:1"},
                   {"{listen: ^':1', group: 'ff02::fb'}", "needs a 'device'"},
                   {"{listen: ':1', ^peers: h:1}", "is for links; add 'type: line'"},
                   {"^{listen: ':1', type: lan}", "needs the key 'key_file'"},
                   {"{listen: ':1', type: lan, key_file: k, ^peers: h:1}", "is for type line"},
                   {"{listen: ^':1-2', type: lan, key_file: k}", "one port is allowed"}});
  expect_messages("interfaces: {i: {type: line, listen: 0.0.0.0:1, key_file: k, @}}",
                  {{"hello: ^2m", "allowed are 10ms to 1m"},
                   {"mtu: ^576", "from 1280 to 9000, or 'auto'"},
                   {"uplinks: [eth0, ^eth0]", "listed twice"},
                   {"uplinks: ^0.0.0.0", "cannot be an uplink"},
                   {"uplinks: ^'fd00::1'", "not in the address family of 'listen'"},
                   {"device: eth0, uplinks: ^eth1", "leave out 'device'"},
                   {"^group: broadcast", "a line has 'peers'"},
                   {"peers: [h:1, ^H:1]", "listed twice"},
                   {"peers: ^'[::1]:1'", "not in the address family of 'listen'"}});
}

TEST(Messages, OnePortOnSeveralDevices) {
  const std::string frame = "{routes: {from: a, to: h:1}, interfaces: {a: {listen: ':1-9', device: eth0}, @}}";
  expect_messages(frame,
                  {{"b: {listen: ^192.0.2.1:9, device: eth0}", "overlaps [::]:1-9"},
                   {"b: {listen: ^':5'}", "overlaps [::]:1-9"},
                   {"b: {listen: 192.0.2.1:10}, c: {listen: ^0.0.0.0:10, device: eth1}", "overlaps 192.0.2.1:10"},
                   {"b: {listen: ':1', device: eth1}, c: {listen: ^':1', device: eth1}", "overlaps [::]:1 "}});
}

TEST(Messages, Networks) {
  expect_messages("{routes: {from: dns, to: n}, interfaces: {dns: {listen: ':1'}}, networks: {n: @}}",
                  {{"^{export: true}", "needs the key 'hosts' or 'interface' or 'via'"},
                   {"{hosts: ^[]}", "1 to 1024 hosts, not 0"},
                   {"{hosts: ^0.0.0.0:53}", "no destination"},
                   {"{hosts: [h:1, ^h:1]}", "listed twice; keep one, and give it a 'weight'"},
                   {"{hosts: ^{weight: 1}}", "a host needs the key 'address'"},
                   {"{hosts: {address: h:1, weight: ^10001}}", "from 0 to 10000"},
                   {"{hosts: h:1, balance: ^random}", "choose from round-robin, least-sessions, hash"},
                   {"{hosts: h:1, resolve: ^1ms}", "allowed are 100ms to 1d"},
                   {"{hosts: h:1, client_address: ^proxy}", "choose from none, proxy-v2"},
                   {"{hosts: h:1, follow_port: ^2}", "choose from true, false"},
                   {"{hosts: h:1, export: ^2}", "choose from true, false"},
                   {"{hosts: h:1, health: {interval: ^1}}", "has no unit"},
                   {"{hosts: h:1, health: {failures: ^0}}", "from 1 to 100"},
                   {"{hosts: h:1, health: {send: ^" + std::string(1201, 'x') + "}}", "at most 1200 bytes"},
                   {"{hosts: h:1, health: {send: ^!!binary /w==}}", "write bytes with 'send_hex'"},
                   {"{hosts: h:1, health: {send_hex: ^abc}}", "pairs of hexadecimal digits"},
                   {"{hosts: h:1, health: {send: a, expect_hex: ^zz}}", "pairs of hexadecimal digits"},
                   {"{hosts: h:1, health: {send: a, ^send_hex: 61}}", "two ways to write one thing"},
                   {"{hosts: h:1, health: ^{expect: a}}", "add 'send' or 'send_hex'"},
                   {"{interface: ^dsn}", "did you mean 'dns'?"},
                   {"{interface: ^dns}", "not a udp interface with a 'group'"},
                   {"{via: ^gw2}", "add an interface of type line or lan"}});
  expect_messages("{name: me, interfaces: {i: {type: lan, listen: ':1', key_file: k}}, networks: {n: {@}}}",
                  {{"via: ^me", "is this gateway; name a neighbour"},
                   {"via: gw2, export: ^true", "a static route is not advertised"},
                   {"via: gw2, ^balance: hash", "is for a network with 'hosts'"},
                   {"hosts: h:1, ^via: gw2", "has both 'hosts' and 'via'; keep one"}});
}

TEST(Messages, Routes) {
  expect_messages("routes: {from: ':1-2', to: h:1, @}",
                  {{"source: ^192.0.2.7/24", "write 192.0.2.0/24"},
                   {"source: ^lan", "not an address or a prefix"},
                   {"priority: ^urgent", "choose from high, normal, low"},
                   {"idle: ^1ms", "allowed are 10ms to 30d"},
                   {"replies: ^65535", "from 0 to 65534"},
                   {"rate_limit: ^100", "write 100/s or 100/m"},
                   {"rate_limit: ^0/s", "from 1 to 100000000"},
                   {"rate_limit: ^none", "for no limit, remove the key"},
                   {"rate_limit: ^10/week", "'10/week' has no known unit of time; write 10/s"},
                   {"max_sessions: ^100", "takes a map, as in {per_source: 100, total: 20000}"},
                   {"max_sessions: {total: ^0}", "from 1 to 100000000"},
                   {"bandwidth: ^{}", "needs 'per_source', 'total' or both"},
                   {"bandwidth: {total: ^1MB/s}", "a byte is 8 bits"},
                   {"bandwidth: {total: ^1MBps}", "a byte is 8 bits"},
                   {"bandwidth: {total: ^1000000}", "not a bit rate such as 500kbit/s"},
                   {"bandwidth: {total: ^0Mbit/s}", "is not from 1kbit/s to 1000Gbit/s"},
                   {"source_bits: {ipv4: ^33}", "from 0 to 32"},
                   {"replies: 0, amplification: ^3", "sends nothing back"},
                   {"dscp: ^ef", "'keep' is allowed too"}});
  expect_messages("routes: {@}", {{"from: ^dns, to: h:1", "define it under 'interfaces', or write HOST:PORT"},
                                  {"from: ':1', to: ^pool", "define it under 'networks', or write HOST:PORT"},
                                  {"from: ':1', to: ^192.0.2.1", "has no port"},
                                  {"from: ':1', to: ^udp://h:1", "write only HOST:PORT, without 'udp://'"},
                                  {"from: ':1', to: ^'h:1, h:2'", "more than one address"},
                                  {"from: 0.0.0.0:1, to: h:1, source: ^'::/0'", "no source is in the address family"},
                                  {"from: ':1', to: ^!env HOST", "the tag '!env' has no meaning here"},
                                  {"from: ':1', to: ^[]", "1 to 64 targets, not 0"},
                                  {"from: ':1', to: [h:1, ^h:1]", "listed twice"},
                                  {"from: ':1-2', to: ^h:1-3", "send to as many ports, or to one"}});
  expect_messages(
      "{interfaces: {wan: {type: lan, listen: ':1', key_file: k}, i: {listen: ':2', group: broadcast}}, "
      "networks: {n: {interface: i}}, routes: {@}}",
      {{"from: ^wan, to: n", "is a link, which needs no route"},
       {"from: i, to: ^n", "is the group that the datagrams come from"}});
}

TEST(Messages, RoutesThatCouldNotWorkAsMeant) {
  expect_messages(
      "{interfaces: {a: {listen: ':1', device: eth0}, b: {listen: ':1', device: eth1}}, "
      "networks: {n: {hosts: '[::1]:1', client_address: transparent}}, routes: {@}}",
      {{"from: ^':1', to: n", "is the address of both 'a' and 'b'; name one"},
       {"from: 0.0.0.0:2, to: ^n", "its host [::1]:1 must be in the address family of"}});
}

TEST(Messages, ProtectOnARouteThatCrossesNoLink) {
  expect_messages("{networks: {n: {hosts: '[::1]:1'}}, routes: {from: ':2', @}}",
                  {{"to: n, protect: ^repair", "works only on links between gateways"}});
  expect_messages(
      "{interfaces: {wan: {type: lan, listen: ':1', key_file: k}}, "
      "networks: {n: {hosts: '[::1]:1', export: false}}, routes: {from: ':2', @}}",
      {{"to: [n, '[::1]:3'], protect: ^duplicate", "this route crosses none"}});
}

TEST(Messages, LatencyWithoutProtect) {
  expect_messages("{interfaces: {wan: {type: lan, listen: ':1', key_file: k}}, routes: {from: ':2', to: n, @}}",
                  {{"latency: ^200ms", "add 'protect: retransmit'"}, {"protect: repair, latency: ^11s", "10s"}});
}

TEST(Messages, TheBandwidthOfALine) {
  expect_messages("interfaces: {wan: {type: lan, listen: ':1', key_file: k, bandwidth: @}}",
                  {{"^5Mbit/s", "as in {out: 4.8Mbit/s, in: 20Mbit/s}"},
                   {"^{}", "needs 'out', 'in' or both"},
                   {"{out: ^1kbit/s}", "64kbit/s"},
                   {"{in: auto, ^total: 5Mbit/s}", "total"}});
  expect_messages("routes: {from: ':2', to: '[::1]:3', bandwidth: @}",
                  {{"^auto", "to the link's interface"}, {"^{out: 5Mbit/s}", "to the link's interface"}});
}

TEST(Messages, SuggestTheNearestWordIfItIsNearEnough) {
  const std::vector<std::string_view> words{"resolvers", "resolve", "to"};
  EXPECT_EQ(config::nearest("Reslove", words), "resolve");
  EXPECT_EQ(config::nearest("esolverz", words), "resolvers");
  EXPECT_EQ(config::nearest("too", words), "to");
  EXPECT_EQ(config::nearest("tool", words), std::nullopt);
  EXPECT_EQ(config::nearest("solvent", words), std::nullopt);
}

}  // namespace
}  // namespace mesagate::test
