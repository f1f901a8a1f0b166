// A lane of the new binary in an upgrade, before and after the routes are loaded.
#include "tests/dispatcher/support.hpp"

namespace mesagate::test {
namespace {

class InterimTest : public ForwarderTest {
 protected:
  /// Takes over from a binary that ran this config, and had one flow.
  void upgrade_from(const std::string& text) {
    configure(text);
    request("198.51.100.1:1");
    router_.install(std::make_shared<config::Config>(), {}, {});
    forwarder_.begin_interim();
    hand_over_sessions();
  }

  std::vector<MemoryDriver::Sent> load(const std::string& text) {
    configure(text);
    for (HeldRun& run : forwarder_.end_interim()) forwarder_.forward(run.driver, run.datagrams.all(), now_);
    return driver_.take_sent();
  }
};

TEST_F(InterimTest, ASessionCarriesOnWithItsWholePlan) {
  upgrade_from(
      "networks: {n: {hosts: 192.0.2.9:53, client_address: proxy-v2}}\n"
      "routes: {from: in, to: n, dscp: 46, fragment: false, rate_limit: 2/h}");
  const auto sent = request("198.51.100.1:1").at(0);
  EXPECT_EQ(std::tuple(sent.egress.remote, sent.tos, sent.egress.fragment, sent.header.size()),
            std::tuple(at("192.0.2.9:53"), 46 << 2, false, 28U));
  EXPECT_EQ(reply(sent.egress).at(0).egress.remote, at("198.51.100.1:1"));
  EXPECT_THAT(request("198.51.100.1:1"), testing::IsEmpty());
  EXPECT_EQ(dropped(DropReason::rate_limit), 1U);
}

TEST_F(InterimTest, ASessionKeepsToItsLimitsMeanwhile) {
  upgrade_from("routes: {from: in, to: 192.0.2.9:53, amplification: 1}");
  const Egress egress = egress_of("198.51.100.1:1");
  for (int count = 0; count < 3; ++count) reply(egress, std::string(4000, 'r'));
  EXPECT_EQ(dropped(DropReason::amplification), 1U);
}

TEST_F(InterimTest, ItsRouteAndItsHostCountWhatItHasCarried) {
  const std::string text = "routes: {from: in, to: 192.0.2.9:53}";
  upgrade_from(text);
  reply(request("198.51.100.1:1", "four").at(0).egress, "seven..");
  load(text);
  const TrafficStats carried{{1, 4}, {1, 7}};
  EXPECT_EQ(router_.status().routes.at(0).traffic, carried);
  EXPECT_EQ(router_.status().hosts.at(0).traffic, carried);
}

TEST_F(InterimTest, AHostThatItMovesToGetsNoCreditForEarlierReplies) {
  upgrade_from("networks: {n: {hosts: 192.0.2.9:53}}\nroutes: {from: in, to: n}");
  reply(request("198.51.100.1:1").at(0).egress);
  load("networks: {n: {hosts: 192.0.2.8:53}}\nroutes: {from: in, to: n}");
  EXPECT_EQ(router_.status().hosts.at(0).traffic, TrafficStats{});
}

TEST_F(InterimTest, WhatNeedsTheRoutesWaitsAndKeepsItsOrder) {
  const std::string text =
      "networks: {n: {hosts: 192.0.2.9:53, balance: per-datagram}}\n"
      "routes: [{from: in, to: n}, {from: in, source: 10.0.0.1, deny: true}]";
  upgrade_from(text);
  for (const char* client : {"198.51.100.2:1", "198.51.100.1:1", "10.0.0.1:1", "198.51.100.2:1"})
    EXPECT_THAT(request(client, client), testing::IsEmpty());
  EXPECT_EQ(forwarder_.stats().queued, 4U);
  std::vector<std::string> payloads;
  for (const auto& sent : load(text)) payloads.push_back(sent.payload);
  EXPECT_THAT(payloads, testing::ElementsAre("198.51.100.2:1", "198.51.100.1:1", "198.51.100.2:1"));
  EXPECT_EQ(std::pair(forwarder_.stats().queued, dropped(DropReason::denied)), std::pair(0UL, 1UL));
}

TEST_F(InterimTest, OnlySoMuchCanWait) {
  upgrade_from("routes: {from: in, to: 192.0.2.9:53}");
  const std::string large(60'000, 'x');
  for (int count = 0; count < 600; ++count) request("198.51.100.2:1", large);
  EXPECT_LE((forwarder_.stats().queued - 1) * large.size(), Interim::kMaxBytes);
  EXPECT_EQ(forwarder_.stats().queued + dropped(DropReason::overload), 600U);
}

}  // namespace
}  // namespace mesagate::test
