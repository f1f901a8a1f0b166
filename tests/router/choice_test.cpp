// The choice of a host, and the checks on single datagrams.
#include <gmock/gmock.h>

#include "router/filters/datagram_filters.hpp"
#include "router/network.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

using config::Balance;

Flow client_number(unsigned number, std::uint16_t port = 1) {
  return {.client = {Ip::from(in_addr{htonl(0x0a000000U + number)}), port}};
}

Address host_of(const Target& target) { return std::get<HostDestination>(target.destination).address; }

class Balancing : public testing::Test {
 protected:
  /// Host n listens on port n.
  Network network(Balance balance, const std::map<std::uint16_t, std::uint32_t>& weights, std::uint16_t backup = 0,
                  SourcePool sources = {}) {
    std::vector<Network::Host> hosts;
    for (const auto& [port, weight] : weights) {
      states[port] = std::make_shared<HostState>(wakeup_);
      const std::string text = "192.0.2.1:" + std::to_string(port);
      hosts.push_back({ip("192.0.2.1"), {port, port}, weight, Hasher::common()(bytes_of(text)), states[port]});
      hosts.back().tier = port == backup ? 1 : 0;
    }
    return {{.name = "n", .balance = balance}, hosts, std::nullopt, std::move(sources), &census};
  }

  static std::string choices(Network& network, unsigned clients) {
    std::string ports;
    for (unsigned number = 0; number < clients; ++number) {
      ports += std::to_string(host_of(network.choose_target(client_number(number), 0, {})).port);
    }
    return ports;
  }

  std::map<std::uint16_t, std::shared_ptr<HostState>> states;
  RotationCensus census;

 private:
  NakedCondition work_;
  HealthWakeup wakeup_{work_};
};

TEST_F(Balancing, ADryRunBeginsNoTrialAndReportsNoFault) {
  for (const Balance balance : {Balance::round_robin, Balance::per_datagram}) {
    const Network real = network(balance, {{1, 1}});
    states[1]->set_availability(HostState::Availability::trial_open);
    Network copy = real.copy_for_dry_run();
    const Target target = copy.choose_target(client_number(1), 0, {});
    EXPECT_EQ(target.as<NoDestination>(), nullptr);
    EXPECT_FALSE(states[1]->has_sessions());
    EXPECT_EQ(states[1]->availability(), HostState::Availability::trial_open);
    EXPECT_NE(copy.choose_target({.local = at("192.0.2.1:1")}, 0, {}).as<NoDestination>(), nullptr);
    EXPECT_EQ(states[1]->faults(Fault::refused), 0U);
  }
}

TEST_F(Balancing, TheRotationSpreadsTurnsByWeight) {
  Network rotation = network(Balance::round_robin, {{1, 1}, {2, 2}, {3, 1}});
  EXPECT_EQ(choices(rotation, 8), "21322132");
}

TEST_F(Balancing, LeastSessionsFillsTheEmptiestHost) {
  Network least = network(Balance::least_sessions, {{1, 1}, {2, 2}});
  std::vector<Target> held;
  for (unsigned number = 0; number < 30; ++number) held.push_back(least.choose_target(client_number(number), 0, {}));
  EXPECT_EQ(states[1]->sessions, 10U);
  std::erase_if(held, [](const Target& target) { return host_of(target).port == 1; });
  EXPECT_EQ(choices(least, 5), "11111");
}

// Gateways of different releases behind one address must agree, so these values may never change.
TEST_F(Balancing, TheHashIsTheSameInEveryRelease) {
  Network hashed = network(Balance::hash, {{1, 1}, {2, 2}, {3, 1}});
  EXPECT_EQ(choices(hashed, 40), "2121213232122122211231121211222123132222");
  EXPECT_EQ(host_of(hashed.choose_target(client_number(0, 999), 0, {})),
            host_of(hashed.choose_target(client_number(0), 0, {})));
}

TEST_F(Balancing, TheHashFollowsWeightsAndMovesOnlyTheClientsOfARemovedHost) {
  Network three = network(Balance::hash, {{1, 1}, {2, 2}, {3, 1}});
  Network two = network(Balance::hash, {{1, 1}, {2, 2}});
  const std::string before = choices(three, 8000);
  const std::string after = choices(two, 8000);
  EXPECT_NEAR(static_cast<double>(std::count(before.begin(), before.end(), '2')), 4000, 200);
  EXPECT_TRUE(std::equal(before.begin(), before.end(), after.begin(),
                         [](char was, char is) { return was == is || was == '3'; }));
}

TEST_F(Balancing, AHostThatIsTheListenerItselfIsBlamed) {
  Network pool = network(Balance::least_sessions, {{1, 1}, {2, 1}});
  EXPECT_EQ(pool.choose_target({.local = at("192.0.2.1:1")}, 0, {}).as<NoDestination>()->reason, DropReason::loop);
  EXPECT_EQ(states[1]->faults(Fault::refused), 1U);
}

TEST_F(Balancing, AFlowLeavesADeadHostUnlessAllAreDead) {
  Network pair = network(Balance::round_robin, {{1, 1}, {2, 1}});
  const Target chosen = pair.choose_target(client_number(0), 0, {});
  const std::array first{&chosen};
  states[1]->set_availability(HostState::Availability::down);
  EXPECT_EQ(host_of(pair.choose_target(client_number(0), 0, first)).port, 2);
  states[2]->set_availability(HostState::Availability::down);
  EXPECT_EQ(host_of(pair.choose_target(client_number(0), 0, first)).port, 1);
}

TEST_F(Balancing, AHostOnTrialGetsOneFlow) {
  Network pair = network(Balance::round_robin, {{1, 1}, {2, 1}});
  states[1]->set_availability(HostState::Availability::trial_open);
  EXPECT_EQ(choices(pair, 6), "122222");
}

TEST_F(Balancing, TheFlowsOfABackupReturnOneAtFirstAndTheRestAfterTheTrial) {
  Network pair = network(Balance::round_robin, {{1, 1}, {2, 1}}, 2);
  EXPECT_EQ(choices(pair, 3), "111");
  states[1]->set_availability(HostState::Availability::down);
  const Target chosen = pair.choose_target(client_number(0), 0, {});
  const auto moves_to = [&] { return host_of(pair.choose_target(client_number(0), 0, std::array{&chosen})).port; };
  EXPECT_EQ(moves_to(), 2);
  states[1]->set_availability(HostState::Availability::trial_open);
  EXPECT_EQ(moves_to(), 1);
  EXPECT_EQ(moves_to(), 2);
  states[1]->set_availability(HostState::Availability::up);
  EXPECT_EQ(moves_to(), 1);
  for (auto& [port, state] : states) state->set_availability(HostState::Availability::down);
  EXPECT_EQ(moves_to(), 2);
}

TEST_F(Balancing, ADrainingHostKeepsItsFlowsAndGetsNoNewOneEvenIfItAloneLives) {
  for (const Balance balance : {Balance::round_robin, Balance::least_sessions, Balance::hash}) {
    const Target chosen = network(balance, {{1, 1}}).choose_target(client_number(0), 0, {});
    Network draining = network(balance, {{1, 0}, {2, 1}}, 2);
    for (const auto other : {HostState::Availability::up, HostState::Availability::down}) {
      states[2]->set_availability(other);
      EXPECT_EQ(choices(draining, 5), "22222");
      EXPECT_EQ(host_of(draining.choose_target(client_number(0), 0, std::array{&chosen})).port, 1);
      EXPECT_TRUE(draining.is_draining(std::array{&chosen}));
    }
  }
}

TEST_F(Balancing, SourceAddressesTakeTurnsButUnderTheHashAClientHasOne) {
  const auto sources_under = [&](Balance balance) {
    Network bound = network(balance, {{1, 1}}, 0, {{ip("192.0.2.8"), ip("2001:db8::1"), ip("192.0.2.9")}});
    std::set<Ip> seen;
    for (std::uint16_t port = 1; port < 10; ++port)
      seen.insert(bound.choose_target(client_number(0, port), 0, {}).as<HostDestination>()->socket.source.value());
    return seen;
  };
  EXPECT_THAT(sources_under(Balance::round_robin), testing::ElementsAre(ip("192.0.2.8"), ip("192.0.2.9")));
  EXPECT_THAT(sources_under(Balance::hash), testing::SizeIs(1));
}

/// The ports of the next hosts in a network's rotation, taken `at_once` at a time.
std::string turns(Network& network, std::size_t count, std::size_t at_once = 1) {
  const Target target = network.choose_target(client_number(0), 0, {});
  std::string ports;
  for (std::vector<const Rotation::Member*> chosen(at_once); ports.size() < count;) {
    target.rotation()->take_turns(chosen);
    for (const Rotation::Member* member : chosen) ports += std::to_string(member->address.port);
  }
  return ports;
}

std::size_t count_of(char port, const std::string& ports) {
  return static_cast<std::size_t>(std::count(ports.begin(), ports.end(), port));
}

TEST_F(Balancing, DatagramsFollowTheWeightsExactlyHoweverTheyAreBatched) {
  Network spread = network(Balance::per_datagram, {{1, 10}, {2, 0}, {3, 70}, {4, 40}});
  for (const std::size_t at_once : {1U, 5U, 60U}) {
    const std::string ports = turns(spread, 600, at_once);
    EXPECT_THAT((std::array{count_of('1', ports), count_of('3', ports), count_of('4', ports)}),
                testing::ElementsAre(50, 350, 200));
  }
  EXPECT_EQ(turns(spread, 12, 12), "133333334444") << "each host's datagrams must be able to form a train";
  EXPECT_THAT(turns(spread, 600), testing::Not(testing::HasSubstr("333")));
}

TEST_F(Balancing, FlowsOfOneDatagramShareTheirTurns) {
  Network spread = network(Balance::per_datagram, {{1, 1}, {2, 1}, {3, 1}});
  std::string ports;
  for (int flow = 0; flow < 3; ++flow) ports += turns(spread, 1);
  EXPECT_THAT(ports, testing::UnorderedElementsAre('1', '2', '3'));
  EXPECT_FALSE(states[1]->has_sessions());
}

TEST_F(Balancing, FlowsShareOneRotationWhichCountsThemForItsHosts) {
  Network spread = network(Balance::per_datagram, {{1, 1}, {2, 1}, {3, 0}});
  std::vector<Target> held;
  for (unsigned number = 0; number < 10; ++number) held.push_back(spread.choose_target(client_number(number), 0, {}));
  EXPECT_EQ(held.front().rotation(), held.back().rotation());
  EXPECT_EQ(states[1]->rotations, 1U) << "a further flow must not visit the hosts";
  states[2]->set_availability(HostState::Availability::down);
  held.back() = spread.choose_target(client_number(9), 0, {});
  EXPECT_THAT(census.count_sessions(),
              testing::UnorderedElementsAre(testing::Pair(states[1].get(), 10U), testing::Pair(states[2].get(), 9U)));
  held.clear();
  EXPECT_FALSE(states[1]->has_sessions() || states[2]->has_sessions());
}

TEST_F(Balancing, ARotationLeavesOutAListenerOnlyForThatListenersFlows) {
  Network spread = network(Balance::per_datagram, {{1, 1}, {2, 1}});
  const auto members_for = [&](const char* local) {
    return spread.choose_target({.local = at(local)}, 0, {}).rotation()->members().size();
  };
  EXPECT_EQ(members_for("192.0.2.1:9"), 2U);
  EXPECT_EQ(members_for("192.0.2.1:1"), 1U);
  EXPECT_EQ(members_for("192.0.2.7:1"), 2U);
}

TEST_F(Balancing, DatagramsAvoidADeadHostAndRiskLittleOnOneThatWasSwitchedOff) {
  Network spread = network(Balance::per_datagram, {{1, 1}, {2, 1}}, 2);
  EXPECT_EQ(turns(spread, 3), "111");
  states[1]->report(Fault::unreachable);
  states[1]->set_availability(HostState::Availability::down);
  EXPECT_EQ(turns(spread, 3), "222");
  states[1]->set_availability(HostState::Availability::trial_open);
  EXPECT_EQ(count_of('1', turns(spread, 1010)), 10U);
  states[1]->report(Fault::refused);
  EXPECT_EQ(count_of('1', turns(spread, 100)), 50U);
  for (auto& [port, state] : states) state->set_availability(HostState::Availability::down);
  EXPECT_EQ(turns(spread, 3), "111");
}

constexpr Clock::time_point kStart{1h};

TEST(RateLimiter, AllowsABurstAndThenTheRateForEachAddress) {
  RateLimiter limiter;
  const auto passing = [&](unsigned client, Clock::time_point now) {
    int passed = 0;
    for (std::uint16_t port = 0; port < 1000; ++port)
      passed += limiter.admits(client_number(client, port), {1s, 100}, now) ? 1 : 0;
    return passed;
  };
  EXPECT_EQ(passing(1, kStart), 100);
  EXPECT_EQ(passing(2, kStart), 100);
  for (unsigned stranger = 3; stranger < 200'000; ++stranger)
    limiter.admits(client_number(stranger), {1s, 100}, kStart);
  EXPECT_EQ(passing(1, kStart + 250ms), 25) << "a flood of new sources must not clear the record";
}

TEST(EchoFilter, StopsEchoesButNotRepeats) {
  EchoFilter filter;
  const Bytes query = bytes_of("query");
  EXPECT_TRUE(filter.admits(client_number(1), false, query, kStart));
  EXPECT_FALSE(filter.admits(client_number(2), false, query, kStart + 1ms));
  EXPECT_TRUE(filter.admits(client_number(1), false, query, kStart + 250ms));
  EXPECT_TRUE(filter.admits(client_number(2), false, query, kStart + 1s));
}

TEST(EchoFilter, PassesEachPhoneButEndsASlowLoopAndRemembersItsRelay) {
  EchoFilter filter;
  const Bytes search = bytes_of("M-SEARCH");
  const auto from_far_segment = [](unsigned number, std::uint16_t port) {
    Flow flow = client_number(number, port);
    flow.driver = DriverId{9};
    return flow;
  };
  for (const Flow& phone : {client_number(1), client_number(2), client_number(2, 5), from_far_segment(3, 1)})
    EXPECT_TRUE(filter.admits(phone, true, search, kStart));
  int laps = 0;
  while (laps < 100 && filter.admits(client_number(4), true, search, kStart + laps * 400ms)) ++laps;
  EXPECT_EQ(laps, EchoFilter::kOthersRepeats);

  for (const auto start : {kStart + 1min, kStart + 2min}) {
    EXPECT_TRUE(filter.admits(client_number(1), true, search, start));
    EXPECT_EQ(filter.admits(from_far_segment(5, 1), true, search, start), start == kStart + 1min);
    EXPECT_FALSE(filter.admits(from_far_segment(5, 2), true, search, start));
  }
}

TEST(EchoFilter, PassesTheRepeatsOfASenderWhoseCopiesComeBackButEndsALoopOfCopies) {
  const Bytes hello = bytes_of("hello");
  const Flow near = client_number(1);
  Flow far = near;
  far.driver = DriverId{9};
  EchoFilter filter;
  for (int repeat = 0; repeat < 20; ++repeat) {
    EXPECT_TRUE(filter.admits(near, true, hello, kStart + repeat * 250ms));
    EXPECT_FALSE(filter.admits(far, true, hello, kStart + repeat * 250ms));
  }

  const auto start = kStart + 1min;
  EXPECT_TRUE(filter.admits(far, true, hello, start));  // the copy has overtaken the original
  EXPECT_FALSE(filter.admits(near, true, hello, start));
  int laps = 0;
  while (laps < 100 && filter.admits(far, true, hello, start + laps * 100ms)) ++laps;
  EXPECT_EQ(laps, EchoFilter::kOthersRepeats);
}

}  // namespace
}  // namespace mesagate::test
