// What becomes of the answers for `expand` and `srv`.
#include <random>

#include "router/host_list.hpp"
#include "tests/config/support.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

class Discovering : public testing::Test {
 protected:
  void configure(const std::string& hosts) {
    config_ = load("networks: {n: {hosts: [" + hosts + "]}}\nroutes: {from: ':2', to: n}");
    dns_.add(config_);
  }
  void answer(std::vector<Ip> addresses, Duration ttl = Duration::max()) {
    dns_.accept({name_, {{.name = name_.name, .addresses = std::move(addresses)}}, ttl}, now_);
  }
  void answer_when_due(std::vector<Ip> addresses, Duration ttl = 0s) {
    now_ = std::max(now_, dns_.next_due());
    answer(std::move(addresses), ttl);
  }
  /// Each host as "TEXT WEIGHT TIER".
  std::vector<std::string> listed(const HostList::HasFailed& has_failed = {}) {
    std::vector<std::string> all;
    for (const ListedHost& host :
         HostList::of(config_.networks.at(0), config::ClientPorts(config_), dns_, has_failed).hosts)
      all.push_back(fmt::format("{} {} {}", host.text, host.weight, host.tier));
    return all;
  }

  const DnsQuestion name_{"h.test", DnsQuestion::Type::expand};
  const DnsQuestion service_{"s.test", DnsQuestion::Type::srv};
  KeptLog kept_;
  config::Config config_;
  DnsCache dns_{kept_.log};
  Clock::time_point now_{1h};
};

TEST_F(Discovering, AsksAgainWhenTheRecordsExpireButWithinBounds) {
  configure("{address: h.test:1, expand: true}");
  EXPECT_THAT(dns_.take_due(now_), testing::ElementsAre(name_));
  EXPECT_THAT(dns_.take_due(now_ + 1h), testing::IsEmpty());
  for (const auto& [ttl, wait] : {std::pair(7s, 7s), std::pair(0s, 1s), std::pair(3600s, 30s)}) {
    answer({ip("192.0.2.1")}, ttl);
    EXPECT_EQ(dns_.next_due(), now_ + wait);
  }
  answer({});
  EXPECT_EQ(dns_.next_due(), now_ + 5s);
}

TEST_F(Discovering, TheListDoesNotDependOnTheOrderOfTheAnswerEvenWhenItIsCut) {
  configure("{address: h.test:1, expand: true}");
  std::vector<Ip> addresses;
  for (std::uint32_t number = 0; number < 2000; ++number)
    addresses.push_back(Ip::from(in_addr{htonl(0x7f000001U + number)}));
  answer(addresses);
  const auto forwards = listed();
  answer({addresses.rbegin(), addresses.rend()});
  EXPECT_EQ(listed(), forwards);
  EXPECT_THAT(forwards, testing::SizeIs(config::kMaxHosts));
}

TEST_F(Discovering, AFamilyWhoseQueryFailedKeepsItsAddressesAndOneThatHasNoneLosesThem) {
  configure("{address: h.test:1, expand: true}");
  answer({ip("2001:db8::2"), ip("192.0.2.1")});
  dns_.accept({.question = name_,
               .hosts = {{.name = name_.name, .addresses = {ip("2001:db8::2")}}},
               .ipv4_failed = {name_.name}},
              now_);
  EXPECT_THAT(dns_.hosts_of(name_)[0].addresses, testing::ElementsAre(ip("192.0.2.1"), ip("2001:db8::2")));
  for (int round = 0; round < 6; ++round) answer_when_due({ip("2001:db8::2")});
  EXPECT_THAT(dns_.hosts_of(name_)[0].addresses, testing::ElementsAre(ip("2001:db8::2")));
}

TEST_F(Discovering, AnswersThatAreRandomSamplesLoseNoHostButOneThatIsGone) {
  configure("{address: h.test:1, expand: true}");
  std::mt19937 random(1);
  std::vector<Ip> all;
  const auto answer_with_three = [&] {
    std::shuffle(all.begin(), all.end(), random);
    answer_when_due({all.begin(), all.begin() + 3});
    return dns_.hosts_of(name_)[0].addresses.size();
  };
  for (const std::size_t instances : {6U, 30U}) {
    while (all.size() < instances) all.push_back(ip("127.0.0." + std::to_string(all.size() + 1)));
    std::size_t known = 0;
    for (int round = 0; round < 3600; ++round) {
      const std::size_t before = std::exchange(known, answer_with_three());
      ASSERT_GE(known, before);
    }
    EXPECT_EQ(known, instances);
  }
  all.pop_back();
  for (int round = 0; round < 300; ++round) answer_with_three();
  EXPECT_THAT(dns_.hosts_of(name_)[0].addresses, testing::UnorderedElementsAreArray(all));
}

TEST_F(Discovering, AMissingAddressGoesOnceTheAnswersAgreeForFiveRounds) {
  configure("{address: h.test:1, expand: true}");
  for (const auto& [ttl, held_for] : {std::pair(0s, 5s), std::pair(4s, 20s), std::pair(3600s, 50s)}) {
    answer_when_due({ip("127.0.0.1"), ip("127.0.0.2")}, ttl);
    answer_when_due({ip("127.0.0.1")}, ttl);
    const auto missing_since = now_;
    while (listed().size() == 2) answer_when_due({ip("127.0.0.1")}, ttl);
    EXPECT_EQ(now_ - missing_since, held_for);
  }
}

TEST_F(Discovering, AHostThatIsMissingAndDownGoesAtOnce) {
  configure("{srv: s.test}");
  const DiscoveredHost a{"a", 1, 0, 0, {ip("127.0.0.1")}};
  const DiscoveredHost b{"b", 2, 0, 7, {ip("127.0.0.2")}};
  dns_.accept({service_, {a, b}}, now_);
  dns_.accept({service_, {a}}, now_);
  EXPECT_THAT(listed(), testing::ElementsAre("a:1 1 0", "b:2 7 0"));
  EXPECT_THAT(listed([](const std::string&, const Ip&) { return true; }), testing::ElementsAre("a:1 1 0"));
}

TEST_F(Discovering, AServiceThatIsNotAvailableHasNoHosts) {
  configure("{srv: s.test}");
  dns_.accept({service_, {{"a", 1, 0, 0, {ip("127.0.0.1")}}}}, now_);
  dns_.accept({.question = service_, .no_service = true}, now_);
  EXPECT_THAT(dns_.hosts_of(service_), testing::IsEmpty());
  EXPECT_THAT(kept_.text(), testing::HasSubstr("not available"));
}

TEST_F(Discovering, AWrittenHostOverridesADiscoveredOne) {
  configure("{address: h.test:1, expand: true, weight: 2}, {address: 127.0.0.2:1, weight: 0}");
  EXPECT_THAT(listed(), testing::ElementsAre("127.0.0.2:1 0 0", "h.test:1 2 0"));
  answer({ip("127.0.0.2"), ip("127.0.0.1")});
  EXPECT_THAT(listed(), testing::ElementsAre("127.0.0.2:1 0 0", "127.0.0.1:1 2 0"));
}

TEST_F(Discovering, ANameThatIsBothPlainAndExpandedHasTwoAnswersAlsoAfterAnUpgrade) {
  configure("h.test:2, {address: h.test:1, expand: true}");
  const DnsQuestion plain{name_.name};
  EXPECT_THAT(dns_.take_due(now_), testing::UnorderedElementsAre(plain, name_));
  dns_.accept({plain, {{.name = plain.name, .addresses = {ip("127.0.0.9")}}}}, now_);
  EXPECT_FALSE(dns_.all_tried());
  answer({ip("127.0.0.1")});

  const DnsCache upgraded(kept_.log, dns_.snapshot());
  EXPECT_THAT(upgraded.addresses_of({.name = plain.name}), testing::ElementsAre(ip("127.0.0.9")));
  EXPECT_THAT(upgraded.hosts_of(name_)[0].addresses, testing::ElementsAre(ip("127.0.0.1")));
}

TEST_F(Discovering, SrvPrioritiesBecomeTiersBelowThatOfABackup) {
  configure("{srv: s.test}, {address: 127.0.0.9:1, backup: true}");
  const std::vector one{ip("127.0.0.1")};
  dns_.accept({service_, {{"c", 3, 50, 0, one}, {"b", 2, 10, 7, one}, {"a", 1, 10, 0, one}}}, now_);
  EXPECT_THAT(listed(), testing::ElementsAre("127.0.0.9:1 1 65536", "a:1 1 0", "b:2 7 0", "c:3 1 1"));
}

}  // namespace
}  // namespace mesagate::test
