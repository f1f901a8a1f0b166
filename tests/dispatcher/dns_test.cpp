#include <set>

#include "tests/dispatcher/support.hpp"
#include "tests/support/waiting.hpp"

namespace mesagate::test {
namespace {

using dns::Attempts;
using dns::QuerySockets;
using dns::Rcode;
using testing::IsEmpty;
using testing::SizeIs;
using Sent = MemoryDriver::Sent;

class DnsTest : public ForwarderTest {
 protected:
  static constexpr std::string_view kClient = "198.51.100.1:1000";

  void configure_hosts(const std::string& network = "", const std::string& route = "") {
    configure("networks: {pool: {hosts: [192.0.2.1:53, 192.0.2.2:53, 192.0.2.3:53]" + network +
              "}}\nroutes: {from: in, to: pool, protocol: dns" + route + "}");
  }
  static std::string query(std::string_view name = "example.net", std::uint16_t id = 7) {
    return std::string(text_of(dns::make_query(id, dns::encode_name(name).value_or(Blob()), 1)));
  }
  static std::string update() { return query().replace(2, 1, 1, '\x28'); }
  static std::string answer_to(std::string message, Rcode rcode = Rcode::noerror) {
    message[2] = static_cast<char>(static_cast<std::uint8_t>(message[2]) | 0x80U);
    message[3] = static_cast<char>(rcode);
    return message;
  }

  Sent ask(const std::string& message = query()) { return request(kClient, message).at(0); }
  std::vector<Sent> answer(const Sent& sent, Rcode rcode = Rcode::noerror) {
    return reply(sent.egress, answer_to(sent.payload, rcode));
  }
  std::vector<Sent> wait(Duration time) {
    const Clock::time_point end = now_ + time;
    while (forwarder_.next_expiry() <= end) forwarder_.expire(now_ = std::max(now_, forwarder_.next_expiry()));
    now_ = end;
    return driver_.take_sent();
  }
  /// Every host answers one query, after this delay.
  void warm_up(Duration delay = 1ms) {
    const std::array asked{ask(), ask(), ask()};
    now_ += delay;
    for (const Sent& sent : asked) answer(sent);
  }
  HostState& host_of(const Sent& sent) { return *router_.table().enter()->host_at(network_id("pool"), sent.to); }
};

TEST_F(DnsTest, ClientsWithOneIdShareSocketsAndEachGetsItsOwnAnswer) {
  configure("routes: {from: in, to: 192.0.2.9:53, protocol: dns}");
  std::vector<Sent> asked;
  for (int port = 1; port <= 100; ++port)
    asked.push_back(request(fmt::format("198.51.100.1:{}", port), query(fmt::format("n{}.test", port))).at(0));
  EXPECT_LE(driver_.open_upstreams(), QuerySockets::kInUsePerHost);
  EXPECT_EQ(budget_.sessions.used(), 0U);
  for (int port = 100; port >= 1; --port, asked.pop_back()) {
    const Sent back = answer(asked.back()).at(0);
    EXPECT_EQ(back.to.port, port);
    EXPECT_EQ(back.egress.local, front_);
    EXPECT_EQ(back.payload, answer_to(query(fmt::format("n{}.test", port))));
  }
  wait(3s);
  EXPECT_EQ(driver_.open_upstreams(), 0U);
  EXPECT_EQ(budget_.ports.used(), 0U);
  EXPECT_EQ(forwarder_.next_expiry(), Clock::time_point::max());
}

TEST_F(DnsTest, OnlyAnAnswerWithTheRightIdAndQuestionIsTakenAndOnlyOnce) {
  configure_hosts();
  const Sent sent = ask(query("ExAmple.net"));
  const std::uint16_t id = dns::id_of(bytes_of(sent.payload));
  EXPECT_THAT(reply(sent.egress, answer_to(query("example.net", id ^ 1U))), IsEmpty());
  EXPECT_THAT(reply(sent.egress, answer_to(query("example.org", id))), IsEmpty());
  EXPECT_THAT(reply(sent.egress, sent.payload), IsEmpty());
  EXPECT_EQ(reply(sent.egress, answer_to(query("example.net", id))).at(0).payload, answer_to(query("ExAmple.net")));
  EXPECT_THAT(answer(sent), IsEmpty());
  EXPECT_EQ(dropped(DropReason::unwanted_reply), 4U);
}

TEST_F(DnsTest, WhatIsNotAQueryIsDropped) {
  configure_hosts();
  for (const std::string& junk : {std::string(), std::string("hello, resolver"), answer_to(query())})
    EXPECT_THAT(request(kClient, junk), IsEmpty());
  EXPECT_EQ(dropped(DropReason::not_a_query), 3U);
}

TEST_F(DnsTest, IdsAndSocketsChange) {
  configure("routes: {from: in, to: 192.0.2.9:53, protocol: dns}");
  std::set<std::uint16_t> ids;
  std::map<UpstreamId, std::size_t> uses;
  for (int count = 0; count < 6000; ++count) {
    const Sent sent = ask();
    ids.insert(dns::id_of(bytes_of(sent.payload)));
    EXPECT_LE(++uses[sent.egress.upstream], QuerySockets::kQueriesPerSocket);
    answer(sent);
  }
  EXPECT_GT(ids.size(), 5000U);
  EXPECT_LE(driver_.open_upstreams(), QuerySockets::kInUsePerHost);
  now_ += QuerySockets::kSocketLife;
  EXPECT_FALSE(uses.contains(ask().egress.upstream));
}

TEST_F(DnsTest, AQueryGoesToTheHostWithTheFewestOpenOnesUnlessBalanceSaysOtherwise) {
  configure_hosts();
  const Sent hung = ask();
  for (int count = 0; count < 10; ++count) {
    const Sent sent = ask();
    EXPECT_NE(sent.to, hung.to);
    answer(sent);
  }
  configure_hosts(", balance: hash");
  EXPECT_EQ(ask().to, ask().to);
}

TEST_F(DnsTest, AnUnansweredQueryGoesToEachOtherHostAndTheFirstAnswerWins) {
  configure_hosts();
  warm_up();
  const Sent first = ask();
  EXPECT_THAT(wait(Attempts::kShortestWait - 1ms), IsEmpty());
  const Sent second = wait(1ms).at(0);
  const Sent third = wait(Attempts::kShortestWait).at(0);
  EXPECT_THAT((std::set{first.to, second.to, third.to}), SizeIs(3));
  EXPECT_THAT(wait(1s), IsEmpty());
  EXPECT_EQ(answer(second).at(0).payload, answer_to(query()));
  EXPECT_THAT(answer(third), IsEmpty());

  wait(Attempts::kTimeout);
  EXPECT_EQ(host_of(first).dns.read().timeouts, 1U);
  EXPECT_EQ(host_of(first).dns.read().retries, 1U);
  EXPECT_EQ(host_of(first).faults(Fault::silent), 1U);
  EXPECT_EQ(host_of(first).open_queries, 0U);
  EXPECT_EQ(host_of(third).dns.read().timeouts, 0U);
  EXPECT_EQ(forwarder_.stats().copied, 2U);
}

TEST_F(DnsTest, TheWaitForARetryFollowsTheDelays) {
  configure_hosts();
  warm_up(200ms);
  ask();
  EXPECT_THAT(wait(599ms), IsEmpty());
  EXPECT_THAT(wait(1ms), SizeIs(1));
}

TEST_F(DnsTest, ASlowNameIsNoFaultOfAHostThatAnswersOthersAndItsLateAnswerArrives) {
  configure("networks: {pool: {hosts: 192.0.2.1:53}}\nroutes: {from: in, to: pool, protocol: dns}");
  const Sent slow = ask();
  now_ += 1ms;
  answer(ask());
  EXPECT_THAT(wait(4s), IsEmpty());
  EXPECT_EQ(host_of(slow).faults(Fault::silent), 0U);
  EXPECT_THAT(answer(slow), SizeIs(1));
}

TEST_F(DnsTest, RetriesStayWithinTheirShare) {
  configure_hosts();
  constexpr std::size_t kQueries = 5000;
  std::size_t sent = 0;
  for (std::size_t count = 0; count < kQueries; ++count) sent += request(kClient, query()).size() + wait(300us).size();
  EXPECT_GT(sent, kQueries + RetryBudget::kReserve);
  EXPECT_LE(sent, kQueries + RetryBudget::kReserve + kQueries / RetryBudget::kQueriesPerRetry);
  wait(Attempts::kLifetime);
  EXPECT_EQ(forwarder_.events().of("dns.queries.unanswered"), kQueries);
}

TEST_F(DnsTest, NoQueryIsLostWhenTheHostThatGetsThemAllHangs) {
  configure_hosts(", balance: hash");
  const Sent first = ask();
  answer(first);
  constexpr std::size_t kQueries = 1500;
  for (std::size_t count = 0; count < kQueries + 500; ++count) {
    std::vector<Sent> sent = wait(900us);
    if (count < kQueries) sent.push_back(ask());
    for (const Sent& one : sent) {
      if (one.to != first.to) answer(one);
    }
  }
  EXPECT_EQ(forwarder_.events().of("dns.queries.answered"), kQueries + 1);
  EXPECT_LT(forwarder_.stats().copied, 100U);
}

TEST_F(DnsTest, TheQueriesOfAHostThatGoesDownMoveToItsBackup) {
  configure(
      "networks: {pool: {hosts: [192.0.2.1:53, {address: 192.0.2.2:53, backup: true}], health: {interval: 1h}}}\n"
      "routes: {from: in, to: pool, protocol: dns}");
  constexpr std::size_t kQueries = 3 * std::size_t{RetryBudget::kReserve};
  const Sent first = ask();
  for (std::size_t count = 1; count < kQueries; ++count) ask();
  EXPECT_THAT(wait(Attempts::kTimeout - 1ms), IsEmpty());
  const std::vector<Sent> moved = wait(1ms);
  ASSERT_TRUE(eventually([&] { return !host_of(first).is_alive(); }));
  EXPECT_EQ(moved.size() + wait(1s).size(), kQueries);
}

TEST_F(DnsTest, AHostThatIsDownIsAskedWhenTheOthersAreSilentAndItsAnswerBringsItBack) {
  configure(
      "networks: {pool: {hosts: [192.0.2.1:53, 192.0.2.2:53], health: {interval: 1h}}}\n"
      "routes: {from: in, to: pool, protocol: dns}");
  const Sent first = ask();
  answer(first);
  HostState& down = host_of(first);
  const std::uint64_t generation = router_.generation().get();
  down.report(Fault::refused, 3);
  ASSERT_TRUE(eventually([&] { return !down.is_alive() && router_.generation().get() != generation; }));

  // The live host answers others, so this query is only slow.
  EXPECT_NE(ask().to, first.to);
  now_ += 1ms;
  answer(ask());
  EXPECT_THAT(wait(1s), IsEmpty());

  ask();
  const Sent last_resort = wait(Attempts::kShortestWait).at(0);
  EXPECT_EQ(last_resort.to, first.to);
  EXPECT_THAT(answer(last_resort), SizeIs(1));
  EXPECT_TRUE(eventually([&] { return down.is_alive(); }));
}

TEST_F(DnsTest, AnUpdateIsSentOnceWhateverHappens) {
  configure_hosts();
  EXPECT_EQ(answer(ask(update()), Rcode::refused).at(0).to, at(kClient));
  ask(update());
  EXPECT_THAT(wait(Attempts::kLifetime), IsEmpty());
}

TEST_F(DnsTest, QueriesOfOneBatchLeaveLongestFirstButUpdatesInOrder) {
  configure("routes: {from: in, to: 192.0.2.9:53, protocol: dns}");
  const std::array messages{query("a.test"), update(), update() + "longer", query("bb.test")};
  for (const std::string& message : messages) driver_.receive_from_client(at(kClient), front_, message);
  const std::vector<Sent> sent = pump();
  for (std::size_t place = 0; const std::size_t index : {3U, 0U, 1U, 2U})
    EXPECT_EQ(sent.at(place++).payload.substr(dns::kIdBytes), messages.at(index).substr(dns::kIdBytes));
}

TEST_F(DnsTest, AMessageWhoseIdIsSignedKeepsIt) {
  using namespace std::string_literals;
  configure("routes: {from: in, to: 192.0.2.9:53, protocol: dns}");
  const std::string message = update().replace(11, 1, 1, '\1') + "\0\0\x18\0\xff\0\0\0\0\0\1s"s;
  const Sent one = ask(message);
  const Sent other = ask(message);
  EXPECT_EQ(one.payload, message);
  EXPECT_EQ(other.payload, message);
  EXPECT_NE(one.egress.upstream, other.egress.upstream);
}

TEST_F(DnsTest, ARefusalCountsAgainstItsHostIfAnotherAnswers) {
  configure_hosts();
  const Sent first = ask();
  const Sent second = answer(first, Rcode::refused).at(0);
  EXPECT_EQ(answer(second).at(0).payload, answer_to(query()));
  EXPECT_EQ(host_of(first).faults(Fault::wrong_answer), 1U);
  EXPECT_EQ(host_of(first).good_replies(), 0U);
  EXPECT_EQ(forwarder_.stats().queued, 0U);
}

TEST_F(DnsTest, AFailureThatAllHostsAgreeOnReachesTheClientAndIsNoFault) {
  configure_hosts();
  const Sent first = ask();
  Sent sent = first;
  for (int host = 0; host < 3; ++host) sent = answer(sent, Rcode::servfail).at(0);
  EXPECT_EQ(sent.to, at(kClient));
  EXPECT_EQ(sent.payload, answer_to(query(), Rcode::servfail));
  EXPECT_EQ(host_of(first).faults(Fault::wrong_answer), 0U);
  EXPECT_EQ(host_of(first).good_replies(), 1U);
}

TEST_F(DnsTest, ANameThatFailsEverywhereDoesNotExcuseAHostThatRefusesAll) {
  configure_hosts(", balance: hash");
  const Sent first = ask();
  answer(answer(answer(first, Rcode::refused).at(0), Rcode::servfail).at(0), Rcode::servfail);
  EXPECT_EQ(host_of(first).good_replies(), 0U);
  for (Sent sent = ask(); sent.to != at(kClient);) sent = answer(sent, Rcode::refused).at(0);
  answer(answer(ask(), Rcode::refused).at(0));
  EXPECT_EQ(host_of(first).faults(Fault::wrong_answer), 1U);
}

TEST_F(DnsTest, AKeptAnswerIsCountedWhenTheLaneFreezesAndItsQueryGoesOn) {
  configure_hosts();
  const Sent second = answer(ask(), Rcode::refused).at(0);
  EXPECT_EQ(forwarder_.stats().queued, 1U);
  forwarder_.drop_held();
  EXPECT_EQ(forwarder_.stats().queued, 0U);
  EXPECT_EQ(dropped(DropReason::closed), 1U);
  wait(2s);
  EXPECT_EQ(answer(second).at(0).payload, answer_to(query()));
}

TEST_F(DnsTest, ARefusalIsNotKeptForLong) {
  configure_hosts();
  answer(ask(), Rcode::refused);
  EXPECT_EQ(wait(Attempts::kLongestWait).back().payload, answer_to(query(), Rcode::refused));
}

TEST_F(DnsTest, AFloodOfRefusalsLeavesRetriesForSilentHosts) {
  configure_hosts();
  warm_up();
  for (int count = 0; count < 2000; ++count) {
    for (Sent sent = ask(); sent.to != at(kClient);) sent = answer(sent, Rcode::refused).at(0);
  }
  for (int count = 0; count < 100; ++count) ask();
  EXPECT_THAT(wait(Attempts::kShortestWait), SizeIs(100));
}

TEST_F(DnsTest, TheOldestQueriesGiveWay) {
  configure("routes: {from: in, to: 192.0.2.9:53, protocol: dns}");
  const Sent oldest = ask(query("oldest.test"));
  const std::string large = query() + std::string(60000, 'x');
  while (forwarder_.events().of("dns.queries.evicted") == 0) ask(large);
  EXPECT_THAT(answer(oldest), IsEmpty());
  EXPECT_THAT(answer(ask()), SizeIs(1));
}

TEST_F(DnsTest, TheOtherKeysOfTheRouteApplyToEachQuery) {
  configure_hosts(", client_address: proxy-v2", ", dscp: 46, rate_limit: 1/s, fragment: false");
  const Sent sent = ask();
  EXPECT_THAT(sent.header, testing::StartsWith("\r\n\r\n"));
  EXPECT_THAT(request(kClient, query()), IsEmpty());
  EXPECT_EQ(dropped(DropReason::rate_limit), 1U);
  for (const Sent& one : {sent, answer(sent).at(0)}) {
    EXPECT_EQ(one.tos, 46U << 2U);
    EXPECT_FALSE(one.egress.fragment);
  }
}

TEST_F(DnsTest, ASessionFromBeforeTheProtocolGetsItsAnswersButNoFurtherQueries) {
  configure("routes: {from: in, to: 192.0.2.9:53}");
  const Sent before = ask();
  install("routes: {from: in, to: 192.0.2.9:53, protocol: dns}");
  for (int count = 0; count < 2; ++count) EXPECT_NE(ask().egress.upstream, before.egress.upstream);
  EXPECT_THAT(answer(before), SizeIs(1));
  EXPECT_EQ(budget_.sessions.used(), 1U);
}

TEST_F(DnsTest, AClientThatIsBannedMeanwhileGetsNoRetryAndNoAnswer) {
  configure_hosts();
  const Sent sent = ask();
  configure(
      "networks: {pool: {hosts: [192.0.2.1:53, 192.0.2.2:53]}}\n"
      "routes: [{from: in, to: pool, protocol: dns}, {from: in, source: 198.51.100.1, deny: true}]");
  EXPECT_THAT(wait(1s), IsEmpty());
  EXPECT_THAT(answer(sent), IsEmpty());
  EXPECT_EQ(dropped(DropReason::denied), 1U);
}

TEST_F(DnsTest, AQueryWithoutASocketIsCounted) {
  configure("routes: {from: in, to: 192.0.2.9:53, protocol: dns}");
  driver_.limit_upstreams(0);
  EXPECT_THAT(request(kClient, update()), IsEmpty());
  EXPECT_EQ(dropped(DropReason::descriptor_limit), 1U);
}

}  // namespace
}  // namespace mesagate::test
