#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

std::string with_source_port(const std::string& keys, const std::string& route = "to: n, replies: 0") {
  return "networks: {n: {hosts: 'a:1', source_port: " + keys + "}, m: {hosts: 'b:1'}}\nroutes: {from: ':9', " + route +
         "}\n";
}

auto is_refused_for(const std::string& words) { return testing::ElementsAre(testing::HasSubstr(words)); }

TEST(SourcePort, ClientMakesHashTheDefault) {
  const auto balance = [](const std::string& keys) { return load(with_source_port(keys)).networks.at(0).balance; };
  EXPECT_EQ(balance("client"), config::Balance::hash);
  EXPECT_EQ(balance("client, balance: round-robin"), config::Balance::round_robin);
  EXPECT_EQ(balance("514"), config::Balance::round_robin);
}

TEST(SourcePort, IsHandedOverOnlyIfItIsNotRandom) {
  EXPECT_THAT(config::print_exactly(load(with_source_port("random"))), Not(testing::HasSubstr("source_port")));
  EXPECT_THAT(config::print_exactly(load(with_source_port("514"))), testing::HasSubstr(R"("source_port":514)"));
}

TEST(SourcePort, IsRefusedBesideKeysThatItCannotServe) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"0", "choose from random, client"},
      {"65536", "choose from random, client"},
      {"client, client_address: transparent", "the client's own address and port"},
      {"514, client_address: proxy-v2-first", "write proxy-v2"},
      {"514, follow_port: true", "no replies for 'follow_port'"},
      {"514, health: {send: x}", "a UDP probe needs a port of its own"},
      {"9", "taken by the listener"},
  };
  for (const auto& [keys, reason] : cases)
    EXPECT_THAT(problems_in(with_source_port(keys)), is_refused_for(reason)) << keys;
  EXPECT_THAT(problems_in(with_source_port("client", "to: n, protocol: dns")), is_refused_for("queries share sockets"));
}

TEST(SourcePort, ANumberIsOnlyForTrafficThatNeedsNoReply) {
  EXPECT_THAT(problems_in(with_source_port("514", "to: [m, n]")), testing::IsEmpty());
  EXPECT_THAT(problems_in(with_source_port("514", "to: [n, m]")), is_refused_for("could not be told apart"));
  EXPECT_THAT(problems_in(with_source_port("514", "to: n, replies: 1")), is_refused_for("could not be told apart"));
  EXPECT_THAT(problems_in(with_source_port("514", "to: n, replies: 0, tcp: true")), is_refused_for("remove 'tcp'"));

  const std::string link = "name: g\ninterfaces: {wan: {type: line, listen: ':7700', key_file: k}}";
  EXPECT_THAT(problems_in(with_source_port("514") + link), is_refused_for("add 'export: false'"));
  EXPECT_THAT(problems_in(with_source_port("514, export: false") + link), testing::IsEmpty());
}

TEST(SourcePort, TwoRotationsCannotShareANumber) {
  const std::string network = "{hosts: 'a:1', source_port: 514, balance: per-datagram}";
  EXPECT_THAT(
      problems_in("networks: {n: " + network + ", m: " + network + "}\nroutes: {from: ':9', to: n, replies: 0}"),
      is_refused_for("give each its own"));
}

}  // namespace
}  // namespace mesagate::test
