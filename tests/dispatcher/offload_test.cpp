// The offloader on a virtual clock, with a twin in memory for the kernel.
#include "tests/dispatcher/support.hpp"

namespace mesagate::test {
namespace {

using offload::OffloadedFlow;
using offload::Offloader;
using offload::State;
using offload::Tracking;

/// It has room for one flow.
class MemoryFlowTable final : public offload::FlowTable {
 public:
  std::optional<Entry> add(const offload::RewriteRules& /*rules*/) override {
    if (std::exchange(in_use, true)) return std::nullopt;
    ++additions;
    for (const Direction direction : offload::kDirections) rule_state({}, direction).reset(0);
    return Entry{};
  }
  void remove(Entry /*entry*/, const offload::RewriteRules& /*rules*/) override { in_use = false; }
  offload::RuleState rule_state(Entry /*entry*/, Direction direction) override {
    return offload::RuleState(shared(direction));
  }

  FlowSlot& shared(Direction direction) { return slots_.at(static_cast<std::size_t>(direction)); }

  bool carry_request(Clock::time_point now, bool fits = true) { return carry(Direction::requests, now, fits); }

  /// Does what the TC program does with a datagram, and returns whether it has carried it.
  bool carry(Direction direction, Clock::time_point now, bool fits = true) {
    FlowSlot& slot = shared(direction);
    const auto nanoseconds = static_cast<std::uint64_t>(now.time_since_epoch() / 1ns);
    if (!in_use) return false;
    if (!fits || slot.in_sockets != 0 || nanoseconds >= slot.lease_ends) {
      ++slot.in_sockets;
      return false;
    }
    slot.last_seen = nanoseconds;
    slot.tally += 1ULL << kTallyPacketsShift | 100U;
    return true;
  }

  bool in_use = false;
  int additions = 0;

 private:
  std::array<FlowSlot, 2> slots_{};
};

struct MemoryPaths {
  std::optional<State> obstacle{};
  std::uint32_t mtu = 1500;
  offload::NetworkStack::Changes changes{};
  offload::Connections connections{};
  int questions = 0;
};

class MemoryNetworkStack final : public offload::NetworkStack {
 public:
  explicit MemoryNetworkStack(MemoryPaths& paths) : paths_(paths) {}

  std::variant<offload::RewriteRules, State> rules_for(const offload::FlowSockets& flow) override {
    ++paths_.questions;
    if (paths_.obstacle) return *paths_.obstacle;
    return offload::RewriteRules({flow.local, flow.client}, {1, flow.client.ip, 1500},
                                 {at("192.0.2.100:40000"), flow.host}, {2, flow.host.ip, paths_.mtu}, flow.policy);
  }
  offload::Connections keep_connections(const offload::RewriteRules& /*rules*/) override { return paths_.connections; }
  Changes read_changes() override { return std::exchange(paths_.changes, {}); }

 private:
  MemoryPaths& paths_;
};

class OffloadTest : public ForwarderTest {
 protected:
  static constexpr std::string_view kClient = "198.51.100.1:1000";

  OffloadTest() {
    needed_.offload = true;
    configure("routes: [{from: in, to: '192.0.2.1:53'}]");
    set_up_offload();
  }

  void set_up_offload() {
    const auto make_network_stack = [this] { return std::make_unique<MemoryNetworkStack>(paths_); };
    offloader().configure({.table = table_, .make_network_stack = make_network_stack}, now_);
  }
  Offloader& offloader() { return features_.offloader(); }
  State state(std::string_view client = kClient) {
    return offloader().state_of(*forwarder_.sessions().find(Flow{kDriver, at(client), front_}));
  }

  /// Sends a request by whichever path the kernel chooses, and returns whether that was its own.
  bool send() {
    if (table_->carry_request(now_)) return true;
    request(kClient);
    return false;
  }
  void keep_sending(Duration time) {
    for (const auto end = now_ + time; now_ < end; pass(10ms)) send();
  }
  /// The same for a reply.
  bool answer() {
    if (table_->carry(Direction::replies, now_)) return true;
    reply(forwarder_.sessions().find(Flow{kDriver, at(kClient), front_})->legs().front().egress);
    return false;
  }
  void keep_talking(Duration time) {
    for (const auto end = now_ + time; now_ < end; pass(10ms)) {
      send();
      answer();
    }
  }
  void offload_flow() {
    keep_sending(150ms);
    ASSERT_TRUE(send());
  }
  [[nodiscard]] std::uint64_t offloaded() const { return driver_.offloaded_stats().offloaded; }

  std::shared_ptr<MemoryFlowTable> table_ = std::make_shared<MemoryFlowTable>();
  MemoryPaths paths_;
};

TEST_F(OffloadTest, NeitherABurstNorAFewSlowDatagramsPayForAnEntry) {
  for (int count = 0; count < 100; ++count) request("198.51.100.2:1000");
  for (int count = 1; count < Offloader::kDatagramsToLast; ++count, pass(1s)) send();
  EXPECT_EQ(paths_.questions, 0);
  EXPECT_EQ(state(), State::too_short);
  EXPECT_EQ(offloader().next_due(), Clock::time_point::max());
  send();
  EXPECT_EQ(state(), State::waiting);
  keep_sending(50ms);
  EXPECT_EQ(state(), State::offloaded);
}

TEST_F(OffloadTest, TheKernelWaitsForWhatTheSocketsHeldBeforeItHadRules) {
  while (!table_->in_use) keep_sending(10ms);
  for (int uncounted = 0; uncounted < 3; ++uncounted) request(kClient);
  pass(OffloadedFlow::kShortestHold);
  EXPECT_FALSE(table_->carry_request(now_));
  EXPECT_FALSE(table_->carry_request(now_));
  request(kClient);
  EXPECT_FALSE(table_->carry_request(now_));
  request(kClient);
  request(kClient);
  EXPECT_FALSE(send());
  EXPECT_TRUE(send());
}

TEST_F(OffloadTest, ABacklogThatDrainsSlowlyIsNotOvertaken) {
  while (!table_->in_use) keep_sending(10ms);
  // Every 30 ms, two requests arrive and the lane sends ten.
  for (int waiting = 40; waiting > 0; waiting -= 8) {
    pass(30ms);
    for (int arrived = 0; arrived < 2; ++arrived) ASSERT_FALSE(table_->carry_request(now_)) << waiting;
    for (int sent = 0; sent < 10; ++sent) request(kClient);
  }
  keep_sending(40ms);
  EXPECT_TRUE(send());
}

TEST_F(OffloadTest, AFlowThatBypassesTheProgramIsNotShownAsOffloadedUntilItIsCarriedAgain) {
  offload_flow();
  for (const auto end = now_ + 1s; now_ < end; pass(10ms)) request(kClient);
  EXPECT_EQ(state(), State::unseen);
  keep_sending(50ms);
  EXPECT_TRUE(send());
  EXPECT_EQ(state(), State::offloaded);
}

TEST_F(OffloadTest, NoReplyIsCarriedUntilTheProgramHasMatchedARequest) {
  for (const auto end = now_ + 2s; now_ < end; pass(10ms)) {
    request(kClient);  // as after a redirect, it has come to another port than the rules say
    ASSERT_FALSE(answer());
  }
  EXPECT_EQ(state(), State::unseen);
  keep_talking(50ms);
  EXPECT_TRUE(answer());
}

TEST_F(OffloadTest, ADirectionThatTheFirewallBlocksIsNeverCarried) {
  offload_flow();
  for (const auto end = now_ + 3s; now_ < end; pass(10ms)) {
    send();
    ASSERT_FALSE(table_->carry(Direction::replies, now_));
  }
}

TEST_F(OffloadTest, ALostConntrackEntrySendsTheFlowToTheSocketsWithinARound) {
  paths_.connections = {Tracking::found, Tracking::found};
  offload_flow();
  keep_sending(1s);
  paths_.connections = {};
  pass(Offloader::kRoundPeriod);
  EXPECT_EQ(state(), State::conntrack);
  EXPECT_FALSE(table_->in_use);
  paths_.connections = {Tracking::found, Tracking::found};
  keep_sending(2s);
  EXPECT_EQ(state(), State::offloaded);

  paths_.connections.host = Tracking::nat;
  pass(Offloader::kRoundPeriod);
  EXPECT_EQ(state(), State::nat);
}

TEST_F(OffloadTest, AHostThatConntrackCannotVouchForGetsNoRequestFromTheKernelUntilAReplyHasMatched) {
  paths_.connections = {Tracking::found, Tracking::hidden};
  keep_sending(2s);
  EXPECT_EQ(offloaded(), 0U);
  EXPECT_EQ(state(), State::conntrack);
  keep_talking(100ms);
  EXPECT_EQ(state(), State::offloaded);
}

TEST_F(OffloadTest, OneDatagramASecondKeepsHiddenEntriesAlive) {
  paths_.connections = {Tracking::hidden, Tracking::hidden};
  keep_talking(500ms);
  int requests = 0;
  int replies = 0;
  for (const auto end = now_ + 5s; now_ < end; pass(10ms)) {
    requests += send() ? 0 : 1;
    replies += answer() ? 0 : 1;
  }
  EXPECT_EQ(std::pair(requests, replies), std::pair(5, 5));
}

TEST_F(OffloadTest, RepliesThatGoUpAndDoNotArriveSendARequestPastTheFirewall) {
  keep_talking(500ms);
  table_->carry(Direction::replies, now_, false);
  int through_sockets = 0;
  for (const auto end = now_ + 1s; now_ < end; pass(10ms)) through_sockets += send() ? 0 : 1;
  EXPECT_EQ(through_sockets, 1);
}

TEST_F(OffloadTest, ADatagramLostInTheSocketsHoldsTheFlowBackForThreeRoundsAtMost) {
  offload_flow();
  table_->carry_request(now_, false);
  keep_sending(2 * Offloader::kRoundPeriod - 10ms);
  EXPECT_FALSE(send());
  keep_sending(Offloader::kRoundPeriod + 10ms);
  EXPECT_TRUE(send());
}

TEST_F(OffloadTest, NeitherAStallNorReloadsMakeTheKernelOvertakeTheSockets) {
  offload_flow();
  table_->carry_request(now_, false);
  pass(Offloader::kRoundPeriod);
  now_ += 1s;
  for (int reload = 0; reload < 5; ++reload) {
    set_up_offload();
    pass(1ms);
  }
  EXPECT_FALSE(table_->carry_request(now_));
  request(kClient);
  request(kClient);
  EXPECT_TRUE(table_->carry_request(now_));
}

TEST_F(OffloadTest, CountsAreAtMostARoundBehindAndNoneIsLostAtAWithdrawal) {
  offload_flow();
  pass(Offloader::kRoundPeriod);
  const std::uint64_t before = offloaded();
  send();
  pass(Offloader::kRoundPeriod);
  EXPECT_EQ(offloaded(), before + 1);
  send();
  offloader().configure({}, now_);
  pass({});
  EXPECT_EQ(offloaded(), before + 2);
  EXPECT_FALSE(table_->in_use);
  EXPECT_EQ(state(), State::off);
}

TEST_F(OffloadTest, RequestsThatWereAnsweredInTheSameTickMakeNoIcmpErrorCredible) {
  offload_flow();
  Session& session = *forwarder_.sessions().find(Flow{kDriver, at(kClient), front_});
  session.count_unseen({{50, 5000}, {50, 5000}}, now_, now_);
  EXPECT_EQ(session.legs().front().unanswered, 0);
  session.count_unseen({{50, 5000}, {49, 4900}}, now_ + 4ms, now_);
  EXPECT_EQ(session.legs().front().unanswered, 1);
  session.count_unseen({{5, 500}, {}}, now_ + 8ms, now_);
  EXPECT_EQ(session.legs().front().unanswered, 6);
}

TEST_F(OffloadTest, TheLeaseEndsUnlessTheLaneRenewsIt) {
  offload_flow();
  keep_sending(2 * OffloadedFlow::kLease);
  EXPECT_TRUE(table_->carry_request(now_));
  EXPECT_FALSE(table_->carry_request(now_ + OffloadedFlow::kLease));
}

TEST_F(OffloadTest, ASilentFlowIsWithdrawnSoThatTheLaneSleeps) {
  offload_flow();
  pass(Offloader::kLongestSilence - 1s);
  EXPECT_EQ(state(), State::offloaded);
  pass(2s);
  EXPECT_EQ(state(), State::too_short);
  EXPECT_GT(forwarder_.sessions().next_expiry(), now_ + 40s);
}

TEST_F(OffloadTest, AnIdleTimeShorterThanARoundEndsOnlyASilentSession) {
  configure("routes: [{from: in, to: '192.0.2.1:53', idle: 30ms}]");
  offload_flow();
  keep_sending(1s);
  EXPECT_EQ(table_->additions, 1);
  pass(40ms);
  EXPECT_EQ(budget_.sessions.used(), 0U);
  EXPECT_FALSE(table_->in_use);
}

TEST_F(OffloadTest, AFlowThatIsBusyInTheKernelIsNotEvicted) {
  configure("limits: {sessions: 1}\nroutes: [{from: in, to: '192.0.2.1:53'}]");
  offload_flow();
  now_ += 3s;  // and the lane makes no round
  ASSERT_TRUE(send());
  EXPECT_TRUE(request("198.51.100.2:1000").empty());
  EXPECT_EQ(state(), State::offloaded);
}

TEST_F(OffloadTest, AChangeOfTheTableWakesTheLaneAndMovesTheFlowWithoutADatagram) {
  offload_flow();
  NakedCondition changed;
  const TableWatch watch(router_.table(), changed);
  const char* moved = "interfaces: {in: {listen: '192.0.2.100:53'}}\nroutes: [{from: in, to: '192.0.2.2:53'}]";
  router_.install(std::make_shared<config::Config>(config::load_text(moved, "f", {})), {{"in", {kDriver}}}, {});
  EXPECT_EQ(changed.wait({.deadline = Clock::now()}), Wake::signalled);
  pass({});
  EXPECT_FALSE(table_->in_use);
}

TEST_F(OffloadTest, RulesAreMadeAnewOnlyIfTheirPathHasChanged) {
  offload_flow();
  paths_.changes.paths_changed = true;
  keep_sending(2s);
  EXPECT_EQ(std::pair(paths_.questions, table_->additions), std::pair(2, 1));

  paths_.mtu = 1400;  // with no notification
  keep_sending(11s);
  EXPECT_EQ(table_->additions, 2);

  paths_.mtu = 1280;
  table_->shared(Direction::replies).lease_ends = 0;
  pass(Offloader::kRoundPeriod);
  EXPECT_FALSE(table_->in_use);
}

TEST_F(OffloadTest, AFailedNeighbourSendsItsFlowsToTheSocketsForLongerThanArpAsks) {
  offload_flow();
  paths_.changes.failed_neighbours = {at("192.0.2.77:1").ip};
  pass(Offloader::kRoundPeriod);
  EXPECT_EQ(state(), State::offloaded);
  paths_.changes.failed_neighbours = {at("192.0.2.1:1").ip};
  keep_sending(4s);
  EXPECT_EQ(state(), State::neighbour);
  keep_sending(2s);
  EXPECT_EQ(state(), State::offloaded);
}

TEST_F(OffloadTest, ARefusedFlowAsksEverMoreSeldomUntilTheSetupChanges) {
  paths_.obstacle = State::device;
  keep_sending(20s);
  EXPECT_EQ(state(), State::device);
  EXPECT_EQ(paths_.questions, 5);
  paths_.obstacle.reset();
  set_up_offload();
  send();
  EXPECT_EQ(state(), State::waiting);
}

TEST_F(OffloadTest, AFlowThatFindsTheTableFullStaysOnTheSockets) {
  offload_flow();
  for (int count = 0; count < 20; ++count, pass(10ms)) EXPECT_EQ(request("198.51.100.2:1000").size(), 1U);
  EXPECT_EQ(state("198.51.100.2:1000"), State::table_full);
}

TEST_F(OffloadTest, AHeaderThatIsSentOnlyOnceIsNoObstacle) {
  configure("networks: {n: {hosts: ['192.0.2.1:53'], client_address: proxy-v2-first}}\nroutes: [{from: in, to: n}]");
  offload_flow();
  configure("networks: {n: {hosts: ['192.0.2.1:53'], client_address: proxy-v2}}\nroutes: [{from: in, to: n}]");
  EXPECT_EQ(state(), State::proxy_header);
  EXPECT_FALSE(table_->in_use);
}

}  // namespace
}  // namespace mesagate::test
