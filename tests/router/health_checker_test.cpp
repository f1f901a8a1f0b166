// What the health checker keeps across an upgrade, a reload, and a change in the DNS.
#include "router/health/health_checker.hpp"

#include "tests/config/support.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

TEST(HealthChecker, ANameStaysOnTheAddressThatItHadMovedToBeforeAnUpgrade) {
  KeptLog kept;
  NakedCondition work;
  const config::Config config =
      load("networks: {n: {hosts: h.test:53, health: {failures: 1}}}\nroutes: [{from: ':53', to: n}]");
  const config::Network& network = config.networks.at(0);
  const DnsCache dns(kept.log, {.addresses = {{"h.test", {ip("127.0.0.1"), ip("127.0.0.2")}}}});
  HealthChecker before(work, kept.log, {});
  before.set_hosts(network, HostList::of(network, config::ClientPorts(config), dns))
      .at(0)
      .state->report(Fault::refused);
  before.advance(Clock::now());

  HealthChecker after(work, kept.log, before.snapshot());
  const Network::Host host =
      after.set_hosts(network, HostList::of(network, config::ClientPorts(config), DnsCache(kept.log, dns.snapshot())))
          .at(0);
  EXPECT_EQ(host.ip, ip("127.0.0.2"));
  EXPECT_EQ(after.snapshot(), before.snapshot());

  // It remembers that the first address has failed, so one more failure is the end.
  const auto later = Clock::now() + std::chrono::seconds(1);
  host.state->report(Fault::refused);
  EXPECT_TRUE(after.advance(later));
  EXPECT_FALSE(after.has_live_host(network));
}

class Verdicts : public testing::Test {
 protected:
  std::vector<Network::Host> list(const std::vector<ListedHost>& hosts) {
    return checker_.set_hosts(network_, {hosts});
  }
  void kill(const ListedHost& host) {
    list({host}).at(0).state->report(Fault::refused, 3);
    checker_.advance(Clock::now());
  }
  HostStatus status() {
    checker_.advance(Clock::now());
    return checker_.status().at(0);
  }

  KeptLog kept_;
  NakedCondition work_;
  HealthChecker checker_{work_, kept_.log, {}};
  config::Network network_{.name = "n", .health = {.interval = 1h}};
  ListedHost host_{"h.test:9", {9, 9}, {ip("127.0.0.1")}, 1, 0, "s.test", "s.test"};
};

TEST_F(Verdicts, OutlastNewSettingsAndAnUpgradeWithTheirReasonAndTime) {
  kill(host_);
  const auto since = checker_.snapshot().at(0).health.down_since;
  network_.health.failures = 5;
  list({host_});
  EXPECT_FALSE(status().up);

  HealthChecker after(work_, kept_.log, checker_.snapshot());
  EXPECT_FALSE(after.set_hosts(network_, {{host_}}).at(0).state->is_alive());
  EXPECT_EQ(after.status().at(0).down_reason, DownReason::refused);
  EXPECT_EQ(after.failing_names().names.at("s.test"), since);
}

TEST_F(Verdicts, OnlyHostsWithAHistoryAreHandedOver) {
  const auto state = list({host_}).at(0).state;
  checker_.advance(Clock::now());
  EXPECT_EQ(checker_.snapshot().size(), 0U);
  state->traffic.add({{1, 4}, {}});
  EXPECT_EQ(checker_.snapshot().size(), 1U);
}

TEST_F(Verdicts, OutlastAnAbsenceFromTheDns) {
  kill(host_);
  list({});
  EXPECT_TRUE(checker_.has_failed_at("n", host_.text, ip("127.0.0.1")));
  EXPECT_FALSE(list({host_}).at(0).state->is_alive());
}

TEST_F(Verdicts, AtANewAddressADeadHostIsTriedAtOnceButIsNotUp) {
  kill(host_);
  host_.candidates = {ip("127.0.0.2")};
  list({host_});
  EXPECT_TRUE(status().on_trial);
  EXPECT_FALSE(status().up);
  EXPECT_TRUE(checker_.has_live_host(network_));
}

}  // namespace
}  // namespace mesagate::test
