#include "tcp/dns/dns_connection.hpp"

#include <gtest/gtest.h>
#include <sys/socket.h>

#include <asio/io_context.hpp>

#include "config/load.hpp"
#include "router/router.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::tcp {
namespace {

class DnsConnectionTest : public testing::Test {
 protected:
  DnsConnectionTest() {
    const std::string text =
        "{interfaces: {in: {listen: '127.0.0.1:53'}}, routes: [{from: in, to: '127.0.0.1:1', protocol: dns, idle: "
        "1s}]}";
    router_.install(std::make_shared<config::Config>(config::load_text(text, "test", {})), {{"in", {}}}, {});
    route_ = *router_.table().enter()->routes().match(flow_, {}, {});
  }

  /// The client's end is the last of `clients_`.
  DnsConnection& connect() {
    std::array<int, 2> ends{};
    EXPECT_EQ(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()), 0);
    clients_.emplace_back(io_, Descriptor(ends[0]), context_.descriptors);
    return connections_.emplace_back(context_,
                                     Client{Socket(io_, Descriptor(ends[1]), context_.descriptors), flow_, route_});
  }

  test::KeptLog kept_;
  Router router_{kept_.log, {}};
  const Flow flow_{.client = test::at("192.0.2.1:1000"), .local = test::at("127.0.0.1:53")};
  RouteMatcher::Entry route_;
  Monitor<EventCounts> events_{"events"};
  asio::io_context io_;
  Context context_{io_, router_, kept_.log, events_, {}, [](Connection& /*connection*/, EventName /*reason*/) {}};
  std::vector<Socket> clients_;
  std::list<DnsConnection> connections_;
};

// A restored connection is the only one that can be a minute old without the test waiting.
TEST_F(DnsConnectionTest, AClientWhoseSocketTakesBytesHasNotStalled) {
  const Clock::time_point long_ago = Clock::now() - Pipeline::kPatience;
  Pipeline before(router_, events_, flow_, route_, long_ago);
  StreamBuffer message;
  const std::span<std::uint8_t> query = message.append_message(dns::make_query(0, Blob{0}, 1));
  before.receive(message.bytes());
  before.advance(long_ago);
  query[2] |= 0x80U;  // which makes it an answer
  before.receive_from(0, message.bytes(), long_ago);

  DnsConnection& connection = connect();
  connection.restore({.state = before.save({})}, {});
  std::array<std::uint8_t, 100> received{};
  EXPECT_EQ(clients_.back().receive(received).size, message.size());
  EXPECT_FALSE(connection.has_ended());
}

TEST_F(DnsConnectionTest, TheConnectionThatHoldsMostGivesWayWhenMemoryRunsOut) {
  route_.policy.idle = std::chrono::hours(1);
  context_.memory.most = 5000;
  // Each client sends the first part of a message of 65,535 bytes.
  for (const std::size_t bytes : {1000U, 3000U, 1500U}) {
    connect().start();
    EXPECT_EQ(clients_.back().send(Blob(bytes, 0xff)).size, bytes);
    const std::size_t before = context_.memory.used;
    while (context_.memory.used == before) io_.run_one();
  }
  std::vector<bool> ended;
  for (const DnsConnection& connection : connections_) ended.push_back(connection.has_ended());
  EXPECT_EQ(ended, (std::vector{false, true, false}));
  EXPECT_EQ(context_.memory.used, 2500U);
}

}  // namespace
}  // namespace mesagate::tcp
