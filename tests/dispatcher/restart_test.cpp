// An exit whose flows come from a gateway that restarts, and so changes its id.
#include "router/mesh/trust/gateway_id.hpp"
#include "tests/dispatcher/support.hpp"

namespace mesagate::test {
namespace {

class RestartTest : public ForwarderTest {
 protected:
  RestartTest() {
    now_ = Clock::now();
    needed_.links = true;
    forwarder_.tx_queues().attach(kExitDriver, driver_);
    configure("networks: {game: {hosts: 192.0.2.9:1}}\nroutes: {from: in, to: game}");
    reach({{before_, "rented"}});
    first_ = request_from(before_, SessionId{1}).at(0).egress.upstream;
  }

  void reach(const std::unordered_map<GatewayId, std::string>& names) {
    MeshFib fib{.names = names};
    for (const auto& [id, name] : names) fib.next_hops[id] = first_neighbour_of(kDriver);
    router_.table().enter()->swap(fib);
  }

  std::vector<MemoryDriver::Sent> request_from(GatewayId origin, SessionId flow) {
    const Envelope envelope{.to = router_.self(),
                            .from = origin,
                            .flow = flow,
                            .network = network_id("game"),
                            .idle = 60s,
                            .client = at("198.51.100.1:1"),
                            .local = front_};
    driver_.receive({.kind = Datagram::Kind::from_link, .hops = 1}, std::string(text_of(envelope.encode())) + "move");
    return pump();
  }

  const GatewayId before_ = gateway_id_for("rented", 1ULL << 32U);
  const GatewayId after_ = gateway_id_for("rented", 2ULL << 32U);
  UpstreamId first_{};
};

TEST_F(RestartTest, AFlowKeepsItsSocketAndItsRepliesGoToTheNewId) {
  reach({{after_, "rented"}});
  const Egress egress = request_from(after_, SessionId{2}).at(0).egress;
  EXPECT_EQ(egress.upstream, first_);
  const std::string header = reply(egress).at(0).header;
  WireReader in(bytes_of(header));
  const Envelope back = Envelope::read(in);
  EXPECT_EQ(std::pair(back.to, back.flow), std::pair(after_, SessionId{2}));
  EXPECT_EQ(budget_.sessions.used(), 1U);
}

TEST_F(RestartTest, ItWaitsUntilTheRoutesShowTheRestart) {
  EXPECT_THAT(request_from(after_, SessionId{2}), testing::IsEmpty());
  reach({{before_, "rented"}, {after_, "rented"}});
  EXPECT_THAT(request_from(after_, SessionId{2}), testing::IsEmpty());
  EXPECT_EQ(dropped(DropReason::no_path), 2U);
  reach({{after_, "rented"}});
  EXPECT_EQ(request_from(after_, SessionId{2}).at(0).egress.upstream, first_);
}

TEST_F(RestartTest, TwoGatewaysOfOneNameThatBothStayHaveASessionEach) {
  reach({{before_, "rented"}, {after_, "rented"}});
  now_ = Clock::now() + 6s;
  EXPECT_NE(request_from(after_, SessionId{2}).at(0).egress.upstream, first_);
  EXPECT_EQ(request_from(before_, SessionId{1}).at(0).egress.upstream, first_);
}

TEST_F(RestartTest, TheSameAddressesAtAnotherGatewayAreAnotherClient) {
  const GatewayId other = gateway_id_for("branch", 2ULL << 32U);
  reach({{other, "branch"}});
  EXPECT_NE(request_from(other, SessionId{1}).at(0).egress.upstream, first_);
}

}  // namespace
}  // namespace mesagate::test
