// Sessions of a route with `reply_from: all`.
#include "tests/dispatcher/support.hpp"

namespace mesagate::test {
namespace {

using testing::IsEmpty;
using testing::SizeIs;

class ReplyFromAll : public ForwarderTest {
 protected:
  static constexpr std::string_view kClient = "198.51.100.1:1";

  /// The health checker has a thread and the real clock, so it is given no cause to act.
  void serve(const std::string& route_keys) {
    configure(
        "networks: {one: {hosts: 127.0.0.1:1, health: {failures: 100}},"
        "           two: {hosts: [127.0.0.2:1, 127.0.0.3:1], health: {failures: 100}}}\n"
        "routes: {from: in, to: [one, two], " +
        route_keys + "}");
  }
  std::pair<Egress, Egress> ask() {
    const auto sent = request(kClient);
    return {sent.at(0).egress, sent.at(1).egress};
  }
  std::span<const Leg> legs() { return forwarder_.sessions().find(forwarder_.sessions().ids().at(0))->legs(); }
};

TEST_F(ReplyFromAll, AReloadTurnsItOnAndOffForARunningFlow) {
  serve("reply_from: first");
  const auto [one, two] = ask();
  EXPECT_THAT(reply(two), IsEmpty());
  serve("reply_from: all");
  EXPECT_EQ(reply(one).at(0).to, at(kClient));
  EXPECT_EQ(reply(two).at(0).to, at(kClient));
  serve("reply_from: first");
  EXPECT_THAT(reply(two), IsEmpty());
  EXPECT_EQ(dropped(DropReason::unwanted_reply), 2U);
}

TEST_F(ReplyFromAll, ItHoldsAfterAnUpgradeBeforeTheRoutesAreLoaded) {
  serve("reply_from: all");
  ask();
  const SessionRecord record =
      forwarder_.sessions().record_of(*forwarder_.sessions().find(forwarder_.sessions().ids().at(0)));
  ASSERT_FALSE(record.needs_routes);
  forwarder_.sessions().release([](const Session& /*session*/) { return true; }, now_);
  forwarder_.sessions().restore(record, false);
  EXPECT_TRUE(legs()[0].target.returns_replies);
  EXPECT_TRUE(legs()[1].target.returns_replies);
}

TEST_F(ReplyFromAll, EachNetworkOwesTheReplies) {
  serve("reply_from: all, replies: 2");
  const auto [one, two] = ask();
  for (const Egress& egress : {one, one, two}) EXPECT_THAT(reply(egress), SizeIs(1));
  EXPECT_EQ(budget_.sessions.used(), 1U);
  EXPECT_THAT(reply(two), SizeIs(1));
  EXPECT_EQ(budget_.sessions.used(), 0U);
}

TEST_F(ReplyFromAll, OnlyTheSilentHostIsBlamedAndTheFlowLeavesIt) {
  serve("reply_from: all, replies: 1");
  const auto [one, two] = ask();
  reply(one);
  pass(2s);
  EXPECT_EQ(legs()[0].target.host()->faults(Fault::silent), 0U);
  EXPECT_EQ(legs()[1].target.host()->faults(Fault::silent), 1U);
  EXPECT_NE(ask().second.remote, two.remote);
}

TEST_F(ReplyFromAll, ASilentNetworkDoesNotMoveTheFlowInAnother) {
  serve("reply_from: all, replies: 1");
  const Egress two = ask().second;
  reply(two);
  pass(2s);
  EXPECT_EQ(ask().second.upstream, two.upstream);
}

TEST_F(ReplyFromAll, AllNetworksShareTheClientsAllowance) {
  serve("reply_from: all, amplification: 1");
  const auto [one, two] = ask();
  const std::string large(1000, 'x');
  for (int count = 0; count < 100 && dropped(DropReason::amplification) == 0; ++count) reply(one, large);
  EXPECT_THAT(reply(two, large), IsEmpty());
  EXPECT_EQ(dropped(DropReason::amplification), 2U);
}

}  // namespace
}  // namespace mesagate::test
