// The reuse of upstream sockets, with a real driver on loopback whose reader is started only when the test says so.
#include <gmock/gmock.h>
#include <poll.h>

#include <set>

#include "drivers/udp/udp_driver.hpp"
#include "tests/support/fixtures.hpp"
#include "tests/support/one_lane.hpp"

namespace mesagate::test {
namespace {

class SocketReuse : public testing::TestWithParam<const char*> {
 protected:
  void SetUp() override {
    ASSERT_EQ(host_.open(ip(GetParam())), 0);
    ASSERT_EQ(host_.bind({ip(GetParam()), 0}), 0);
  }

  struct Upstream {
    UpstreamId id{};
    int descriptor = -1;
    Address address{};
  };

  Upstream open(SessionId session) {
    const UpstreamId id = driver_.open_upstream({.session = session, .host = host_.local_address()}).upstream;
    const int descriptor = driver_.descriptor_of(id);
    return {id, descriptor, UdpSocket(Descriptor(::dup(descriptor)), host_.is_ipv6()).local_address()};
  }

  void reply(const Upstream& to, std::string_view text) {
    ASSERT_EQ(host_.connect(to.address), 0);
    ASSERT_EQ(::send(host_.fd(), text.data(), text.size(), 0), std::ssize(text));
  }

  KeptLog kept_;
  BufferPool pool_{4U << 20U};
  PortPicker ports_;
  Inbox inbox_;
  UdpSocket host_;
  UdpDriver driver_{{kept_.log, pool_, ports_, 1000}, DriverId{2}, "test"};
};

TEST_P(SocketReuse, ALateReplyNeverReachesTheNextSession) {
  const Upstream first = open(SessionId{1});
  reply(first, "late");
  pollfd waiting{first.descriptor, POLLIN, 0};
  ASSERT_EQ(::poll(&waiting, 1, 20'000), 1);
  driver_.recycle_upstream(first.id, true);

  const Upstream second = open(SessionId{2});
  // A socket that draws its old port again is closed, and the late reply with it. So is one that has waited too long.
  pollfd still_waiting{second.descriptor, POLLIN, 0};
  const auto late_replies = static_cast<std::uint64_t>(::poll(&still_waiting, 1, 0));
  reply(second, "fresh");
  driver_.prepare_start(this_process::priority())(all_into(inbox_));

  BatchPtr batch;
  ASSERT_TRUE(eventually([&] { return (batch = inbox_.collect()) != nullptr; }));
  ASSERT_EQ(batch->datagrams().size(), 1U);
  const Datagram& delivered = batch->datagrams().front();
  EXPECT_EQ(std::string(delivered.payload.begin(), delivered.payload.end()), "fresh");
  EXPECT_EQ(delivered.session, SessionId{2});
  EXPECT_EQ(driver_.stats().dropped_for(DropReason::no_session), late_replies);
}

TEST_P(SocketReuse, EachUseDrawsANewPortAtRandom) {
  constexpr int kUses = 200;
  std::set<int> ports;
  std::set<int> steps;
  int reuses = 0;
  int previous = 0;
  for (int use = 0; use < kUses; ++use) {
    const Upstream upstream = open(SessionId{1});
    // Only a socket that has been recycled reports the ports that datagrams were sent to.
    int reports_port = 0;
    socklen_t size = sizeof reports_port;
    ::getsockopt(upstream.descriptor, host_.is_ipv6() ? IPPROTO_IPV6 : IPPROTO_IP,
                 host_.is_ipv6() ? IPV6_RECVORIGDSTADDR : IP_RECVORIGDSTADDR, &reports_port, &size);
    reuses += reports_port;
    ports.insert(upstream.address.port);
    steps.insert(upstream.address.port - std::exchange(previous, upstream.address.port));
    driver_.recycle_upstream(upstream.id, true);
  }
  EXPECT_GT(reuses, kUses * 9 / 10);
  EXPECT_GT(std::ssize(ports), kUses * 9 / 10);
  EXPECT_GT(std::ssize(steps), kUses * 9 / 10);
}

INSTANTIATE_TEST_SUITE_P(Families, SocketReuse, testing::Values("127.0.0.1", "::1"));

}  // namespace
}  // namespace mesagate::test
