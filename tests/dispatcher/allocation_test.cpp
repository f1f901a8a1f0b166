#include "config/load.hpp"
#include "dispatcher/lane.hpp"
#include "drivers/udp/udp_driver.hpp"
#include "router/router.hpp"
#include "tests/support/loopback.hpp"
#include "tests/support/one_lane.hpp"

namespace {
std::atomic<std::uint64_t> allocations{0};
}  // namespace

// The linker sends every call of operator new in this program here.
// NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl*, readability-identifier-naming)
extern "C" void* __real__Znwm(std::size_t size);
extern "C" void* __wrap__Znwm(std::size_t size) {
  ++allocations;
  return __real__Znwm(size);
}
// NOLINTEND(bugprone-reserved-identifier, cert-dcl*, readability-identifier-naming)

namespace mesagate::test {
namespace {

TEST(SteadyState, ForwardingAllocatesNothing) {
  Loopback client;
  Loopback host;
  const Address front{ip("127.0.0.2"), client.address.port};  // free, as that port is ours on 127.0.0.1
  const auto config = std::make_shared<config::Config>(config::one_route(front.to_string(), host.address.to_string()));
  KeptLog kept;
  BufferPool pool(4U << 20U);
  Router router(kept.log, {});
  SessionBudget budget;
  PortPicker ports;
  UdpDriver driver({kept.log, pool, ports, INT_MAX}, DriverId{2}, "in");
  Lane lane({}, LaneId{}, {router, budget, kept.log});
  lane.attach(DriverId{2}, driver);
  router.install(config, {{config->routes[0].from, {DriverId{2}}}}, {});
  driver.prepare(config->interfaces[0], {})();
  driver.prepare_start(this_process::priority())(all_into(lane.inbox()));

  const auto allocations_in = [&](int round_trips) {
    const std::uint64_t before = allocations;
    for (int trip = 0; trip < round_trips; ++trip) {
      client.send("ping", front);
      const std::string_view request = host.receive();
      host.send(request, host.last.remote);
      EXPECT_TRUE(client.receive() == "ping");
    }
    return allocations - before;
  };
  EXPECT_GT(allocations_in(100), 0U) << "the first datagram makes a session, so the counter must move";
  kept.log.flush();
  EXPECT_EQ(allocations_in(2000), 0U);
  driver.stop({});
  lane.catch_up();
}

}  // namespace
}  // namespace mesagate::test
