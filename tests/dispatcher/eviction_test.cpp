// Which sessions end when there is no room for new flows.
#include "tests/dispatcher/support.hpp"

namespace mesagate::test {
namespace {

using testing::SizeIs;

class Eviction : public ForwarderTest {
 protected:
  std::string stranger() { return "10.0.0.1:" + std::to_string(++strangers_); }

  /// New flows, one each millisecond, of this many datagrams each. None is answered.
  void flood(int flows, int datagrams = 1) {
    for (; flows > 0; --flows, pass(1ms)) {
      const std::string client = stranger();
      for (int count = 0; count < datagrams; ++count) request(client);
    }
  }

 private:
  int strangers_ = 0;
};

TEST_F(Eviction, FinishedLookupsMakeRoomHoweverManyDatagramsTheySent) {
  configure("routes: {from: in, to: 192.0.2.9:53}");
  budget_.ports.set_limit(64);
  for (int client = 0; client < 1000; ++client, pass(1ms)) {
    const std::string address = stranger();
    for (const char* query : {"A", "AAAA"}) ASSERT_THAT(reply(request(address, query).at(0).egress), SizeIs(1));
  }
  EXPECT_LE(driver_.open_upstreams(), 64U);
}

TEST_F(Eviction, AFloodDisplacesItsOwnKind) {
  configure("limits: {sessions: 64}\nroutes: {from: in, to: 192.0.2.9:53}");
  const Egress early = egress_of("198.51.100.1:1");
  flood(500);
  const Egress late = egress_of("198.51.100.1:2");
  flood(10);
  EXPECT_THAT(reply(late), SizeIs(1));
  flood(1000);
  EXPECT_EQ(egress_of("198.51.100.1:1").upstream, early.upstream);
  EXPECT_EQ(dropped(DropReason::session_limit), 0U);
  EXPECT_LE(driver_.open_upstreams(), 60U);
}

TEST_F(Eviction, AGameThatBeginsInAFloodSurvivesItAndNewClientsGetIn) {
  configure("limits: {sessions: 64}\nroutes: {from: in, to: 192.0.2.9:53}");
  flood(1000, 2);
  const Egress game = egress_of("198.51.100.1:1");
  for (const int gap : {20, 50, 200, 1000, 2000}) {
    flood(gap, 2);
    ASSERT_EQ(egress_of("198.51.100.1:1").upstream, game.upstream) << gap;
  }
  EXPECT_THAT(request("198.51.100.2:1"), SizeIs(1));
}

TEST_F(Eviction, ATableFullOfGamesRefusesUntilOneEnds) {
  configure("limits: {sessions: 8}\nroutes: {from: in, to: 192.0.2.9:53}");
  const auto play = [&](int players) {
    for (int port = 1; port <= players; ++port) reply(egress_of("198.51.100.1:" + std::to_string(port)));
  };
  play(8);
  pass(1s);
  play(8);
  flood(2000);
  EXPECT_EQ(dropped(DropReason::session_limit), 2000U);
  play(7);
  pass(3s);
  EXPECT_THAT(request("198.51.100.2:1"), SizeIs(1));
  EXPECT_EQ(forwarder_.events().of("sessions_evicted"), 1U);
}

TEST_F(Eviction, AStreamFromTheHostProtectsASession) {
  configure("limits: {sessions: 8}\nroutes: {from: in, to: 192.0.2.9:53}");
  flood(8);
  const Egress viewer = egress_of("198.51.100.1:1");
  reply(viewer);
  pass(100ms);
  for (int frame = 0; frame < 10; ++frame, flood(100)) ASSERT_THAT(reply(viewer), SizeIs(1)) << frame;
}

TEST_F(Eviction, ASocketThatTheKernelRefusesIsTakenFromAnotherSession) {
  configure("routes: {from: in, to: 192.0.2.9:53}");
  driver_.limit_upstreams(4);
  flood(100);
  EXPECT_EQ(dropped(DropReason::descriptor_limit), 0U);
  EXPECT_EQ(budget_.sessions.used(), 4U);
}

TEST_F(Eviction, ALaneLeavesRoomForOthersUnasked) {
  configure("limits: {sessions: 2048}\nroutes: {from: in, to: 192.0.2.9:53}");
  flood(1024);
  budget_.sessions.set_limit(1024);
  pass(2s);
  EXPECT_EQ(budget_.sessions.used(), 960U);
}

TEST_F(Eviction, ARestoredSessionKeepsItsActivityAndItsProbation) {
  configure("limits: {sessions: 8}\nroutes: {from: in, to: 192.0.2.9:53}");
  flood(7, 2);
  SessionManager& sessions = forwarder_.sessions();
  std::vector<SessionRecord> before;
  sessions.record(sessions.ids(), before);
  ASSERT_THAT(before, testing::Contains(testing::Field(&SessionRecord::on_probation, true)));
  sessions.release([](const Session& /*session*/) { return true; }, now_);
  for (const SessionRecord& record : before) {
    sessions.restore(record, true);
    std::vector<SessionRecord> after;
    sessions.record(std::array{record.id}, after);
    EXPECT_EQ(after.at(0).activity, record.activity);
    EXPECT_EQ(after.at(0).on_probation, record.on_probation);
  }
}

}  // namespace
}  // namespace mesagate::test
