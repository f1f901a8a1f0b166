// Which running interface each interface of a new config succeeds, with drivers that open no sockets.
#include "daemon/interfaces.hpp"

#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

/// Notes what it is asked to do, and cannot listen on kTakenPort.
class RecordingDriver final : public InterfaceDriver {
 public:
  static constexpr std::uint16_t kTakenPort = 9999;

  Commit prepare(const config::Interface& interface, const BindOptions& bind_options) override {
    if (interface.listen.ports.contains(kTakenPort)) throw ListenError("the port is taken");
    options = bind_options;
    return [this, wanted = interface.listen.ports] { ports = wanted; };
  }
  void yield_ports(bool yielding) override { yields.push_back(yielding); }
  void list_listeners(const std::string& interface, ListenerDescriptors& into) override {
    for (std::uint16_t port = ports.first; port <= ports.last; ++port) into[{interface, port, options.slot}] = port;
  }
  PacketStats stats() override { return {.received = 1}; }

  void send(TxBatch& /*batch*/, std::vector<RouteFailure>& /*route_failures*/) override {}
  UpstreamSockets* upstream_sockets() override { return nullptr; }
  void follow_addresses(const std::shared_ptr<const LocalAddresses>& /*addresses*/) override {}
  std::uint64_t counted_kernel_drops() override { return 0; }
  Start prepare_start(Priority /*priority*/) override { return {}; }
  void stop(Clock::time_point /*drain_until*/) override {}
  void flush(Clock::time_point /*deadline*/) override {}

  BindOptions options;
  PortRange ports{};
  std::vector<bool> yields;
};

class PrepareInterfaces : public testing::Test {
 public:
  static RecordingDriver& driver(const DriverSet& set, std::size_t shard = 0) {
    return dynamic_cast<RecordingDriver&>(*set.shards.at(shard));
  }
  static RecordingDriver& driver(const RunningInterface& interface, std::size_t shard = 0) {
    return driver(interface.drivers, shard);
  }

  /// A route from each of these addresses.
  static std::string from(std::initializer_list<const char*> addresses) {
    std::string text = "routes:\n";
    for (const char* address : addresses) text += fmt::format("  - {{from: '{}', to: 192.0.2.1:53}}\n", address);
    return text;
  }

  InterfaceChange prepare(const std::string& text) {
    const auto make = [this](const config::Interface& interface) {
      return RunningInterface{interface,
                              {interface.name,
                               DriverId{++last_id},
                               {std::make_shared<RecordingDriver>(), std::make_shared<RecordingDriver>()}}};
    };
    return prepare_interfaces(load(text), running, make, yielded, nullptr);
  }

  void run(const std::string& text) {
    const InterfaceChange change = prepare(text);
    for (const auto& commit : change.commits) commit();
    running = change.next;
  }

  Interfaces running;
  PortSet yielded;
  std::uint32_t last_id = 100;
};

TEST_F(PrepareInterfaces, GivesEachShardItsSlotAndChangesNothingBeforeTheCommit) {
  const InterfaceChange change = prepare(from({"127.0.0.1:5000"}));
  ASSERT_EQ(change.added.size(), 1U);
  EXPECT_EQ(driver(change.added[0], 1).options.slot, 1);
  EXPECT_EQ(driver(change.added[0], 1).options.slots, 2);
  EXPECT_EQ(driver(change.added[0]).ports.first, 0);
  EXPECT_EQ(change.commits.size(), 2U);
}

TEST_F(PrepareInterfaces, ARenamedInterfaceKeepsItsDriversAndItsCounts) {
  run(from({"127.0.0.1:5000", "127.0.0.1:6000"}));
  running[1].drivers.inherited_stats.received = 40;
  const InterfaceChange change =
      prepare("interfaces: {dns: {listen: '127.0.0.1:6000'}}\nroutes: [{from: dns, to: 192.0.2.1:53}]");
  ASSERT_EQ(change.next.size(), 1U);
  EXPECT_EQ(change.next[0].settings.name, "dns");
  EXPECT_EQ(change.next[0].drivers.name, "dns");
  EXPECT_EQ(change.next[0].drivers.shards, running[1].drivers.shards);
  EXPECT_EQ(change.next[0].drivers.stats().received, 42U);
  EXPECT_TRUE(change.added.empty());
  ASSERT_EQ(change.removed.size(), 1U);
  EXPECT_EQ(change.removed[0].id, running[0].drivers.id);
  EXPECT_FALSE(change.changes_classes);
}

TEST_F(PrepareInterfaces, AWiderAddressBindsBesideTheOldSocketsWhichYieldOnlyMeanwhile) {
  run(from({"127.0.0.1:5000", "127.0.0.1:6000"}));
  const InterfaceChange change = prepare(from({":5000", "127.0.0.1:6000"}));
  EXPECT_EQ(change.next.at(0).drivers.id, running[0].drivers.id);
  EXPECT_TRUE(driver(running[0]).options.take_over);
  EXPECT_THAT(driver(running[0]).yields, testing::ElementsAre(true, false));
  EXPECT_THAT(driver(running[1]).yields, testing::IsEmpty());
}

TEST_F(PrepareInterfaces, ASplitRangePassesItsSocketsOn) {
  run(from({"127.0.0.1:5000-5003"}));
  const InterfaceChange change = prepare(from({"127.0.0.1:5000-5001", "127.0.0.1:5002-5003"}));
  EXPECT_EQ(change.next.at(0).drivers.id, running[0].drivers.id);
  EXPECT_THAT(change.port_moves, testing::ElementsAre(testing::Pair(running[0].drivers.id, 1U)));
  EXPECT_EQ(driver(change.next[0]).options.given_away.at(0).first, 5002);
  EXPECT_TRUE(driver(change.next.at(1)).options.taken_over.contains({"127.0.0.1:5002-5003", 5003, 1}));
}

TEST_F(PrepareInterfaces, NoticesANewPriority) {
  run(from({"127.0.0.1:5000"}));
  EXPECT_TRUE(prepare("routes: [{from: '127.0.0.1:5000', to: 192.0.2.1:53, priority: high}]").changes_classes);
}

TEST_F(PrepareInterfaces, AFlowsHomeIsTheInterfaceThatNowHasItsPortAndTheExitsFlowsStay) {
  run(from({"127.0.0.1:5000-5003"}));
  const InterfaceChange change = prepare(
      "routes: [{from: '127.0.0.1:5000-5001', to: 192.0.2.1:53}, "
      "{from: '127.0.0.1:5002-5003', to: 192.0.2.1:53, priority: low}]");
  const Lanes::HomeOf home_of = homes_in(change.next, change.port_moves);
  const auto expect_home = [&](std::uint16_t port, std::size_t place, TrafficClass traffic_class) {
    const Flow flow{running[0].drivers.id, {}, {running[0].settings.listen.ip, port}};
    const Lanes::Home home = home_of(flow).value_or(Lanes::Home{});
    EXPECT_EQ(home.driver, change.next.at(place).drivers.id) << port;
    EXPECT_EQ(home.traffic_class, traffic_class) << port;
  };
  expect_home(5001, 0, TrafficClass::normal);
  expect_home(5002, 1, TrafficClass::low);
  EXPECT_FALSE(home_of({kExitDriver}).has_value());
}

TEST_F(PrepareInterfaces, AFailureNamesItsLineAndLeavesTheRunningOnesAsTheyWere) {
  run(from({"127.0.0.1:5000"}));
  const auto reload = [&] { prepare(from({"127.0.0.1:5000-5001", "127.0.0.1:9999"})); };
  EXPECT_THAT(reload, testing::ThrowsMessage<ListenError>(testing::MatchesRegex("f:3:.*the port is taken")));
  EXPECT_EQ(driver(running[0]).ports.last, 5000);
  EXPECT_THAT(driver(running[0]).yields, testing::ElementsAre(true, false));
}

}  // namespace
}  // namespace mesagate::test
