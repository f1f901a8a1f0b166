// A route's `max_sessions`.
#include "tests/dispatcher/support.hpp"

namespace mesagate::test {
namespace {

using testing::IsEmpty;
using testing::SizeIs;

class MaxSessions : public ForwarderTest {
 protected:
  void limit(const std::string& keys) { configure("routes: {from: in, to: 192.0.2.9:53, " + keys + "}"); }

  /// How many of these flows of one address get through.
  std::size_t admitted(const std::string& ip, int first_port, int last_port) {
    std::size_t count = 0;
    for (int port = first_port; port <= last_port; ++port) count += request(ip + ":" + std::to_string(port)).size();
    return count;
  }

  std::optional<std::uint32_t> counted(std::size_t route = 0) { return router_.status().routes.at(route).sessions; }
};

TEST_F(MaxSessions, RefusesNewcomersAndKeepsRunningFlows) {
  limit("max_sessions: {per_source: 3, total: 5}");
  EXPECT_EQ(admitted("10.0.0.1", 1, 10), 3U);
  EXPECT_EQ(admitted("10.0.0.2", 1, 10), 2U);
  EXPECT_EQ(admitted("10.0.0.1", 1, 3), 3U);
  EXPECT_EQ(dropped(DropReason::max_sessions), 15U);
  EXPECT_EQ(driver_.open_upstreams(), 5U);
  EXPECT_EQ(counted(), 5U);
}

TEST_F(MaxSessions, HoldsWithinOneBatch) {
  limit("max_sessions: {per_source: 2}");
  for (const char* client : {"10.0.0.1:1", "10.0.0.1:2", "10.0.0.1:3", "10.0.0.1:1"})
    driver_.receive_from_client(at(client), front_, "x");
  EXPECT_THAT(pump(), SizeIs(3));
}

TEST_F(MaxSessions, ARefusedFlowEvictsNobody) {
  configure("limits: {sessions: 2}\nroutes: {from: in, to: 192.0.2.9:53, max_sessions: {per_source: 1}}");
  request("10.0.0.1:1");
  request("10.0.0.2:1");
  pass(1s);
  EXPECT_THAT(request("10.0.0.1:2"), IsEmpty());
  EXPECT_EQ(forwarder_.events().of("sessions_evicted"), 0U);
}

TEST_F(MaxSessions, EveryEndGivesThePlaceBack) {
  configure(
      "limits: {sessions: 2}\nroutes: {from: in, to: 192.0.2.9:53, replies: 1, idle: 5s, max_sessions: {total: 9}}");
  reply(egress_of("10.0.0.1:1"));
  EXPECT_EQ(counted(), 0U);
  EXPECT_EQ(admitted("10.0.0.1", 1, 5), 2U);
  pass(1s);
  EXPECT_EQ(admitted("10.0.0.2", 1, 1), 1U);
  EXPECT_EQ(counted(), budget_.sessions.used());
  pass(5s);
  EXPECT_EQ(counted(), 0U);
}

TEST_F(MaxSessions, SilentSessionsCountOnceTheKeyIsAddedAndNoneEnds) {
  limit("idle: 1h");
  admitted("10.0.0.1", 1, 4);
  EXPECT_EQ(counted(), std::nullopt);
  limit("idle: 1h, max_sessions: {per_source: 2}");
  EXPECT_EQ(admitted("10.0.0.1", 5, 5), 0U);
  EXPECT_EQ(admitted("10.0.0.1", 1, 4), 4U);
  limit("idle: 1h");
  EXPECT_EQ(admitted("10.0.0.1", 5, 5), 1U);
  limit("idle: 1h, max_sessions: {per_source: 6}");
  EXPECT_EQ(admitted("10.0.0.1", 6, 9), 1U);
}

TEST_F(MaxSessions, FollowsSourceBits) {
  limit("max_sessions: {per_source: 2}");
  EXPECT_EQ(admitted("[2001:db8::1]", 1, 1) + admitted("[2001:db8::2]", 1, 2), 2U);
  EXPECT_EQ(admitted("10.0.0.1", 1, 2), 2U);
  limit("max_sessions: {per_source: 2}, source_bits: {ipv4: 24, ipv6: 128}");
  EXPECT_EQ(admitted("10.0.0.2", 1, 1), 0U);
  EXPECT_EQ(admitted("[2001:db8::2]", 2, 3), 1U);
}

TEST_F(MaxSessions, ASessionTakesItsCountToItsNewRoute) {
  limit("max_sessions: {total: 3}");
  admitted("10.0.0.1", 1, 2);
  admitted("10.0.0.2", 1, 1);
  configure(R"(routes: [{from: in, to: 192.0.2.9:53, max_sessions: {total: 3}},
                        {from: in, source: 10.0.0.1, to: 192.0.2.9:53, max_sessions: {total: 3}}])");
  EXPECT_EQ(counted(0), 1U);
  EXPECT_EQ(counted(1), 2U);
}

TEST_F(MaxSessions, ARetiredSessionCountsButNeverKeepsItsFlowOut) {
  configure(R"(networks: {n: {hosts: [192.0.2.1:53, 192.0.2.2:53]}}
routes: {from: in, to: n, replies: 1, idle: 1h, max_sessions: {per_source: 3}})");
  for (int round = 0; round < 5; ++round, now_ += 1100ms) {
    for (const char* client : {"10.0.0.1:1", "10.0.0.1:2"}) driver_.receive_from_client(at(client), front_, "x");
    EXPECT_THAT(pump(), SizeIs(2)) << round;
  }
  EXPECT_EQ(budget_.sessions.used(), 3U);
  EXPECT_EQ(counted(), 3U);
}

}  // namespace
}  // namespace mesagate::test
