#include "tcp/dns/dns_connection.hpp"

#include <gtest/gtest.h>
#include <sys/socket.h>

#include <asio/io_context.hpp>

#include "config/load.hpp"
#include "router/router.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::tcp {
namespace {

// A restored connection is the only one that can be a minute old without the test waiting.
TEST(DnsConnection, AClientWhoseSocketTakesBytesHasNotStalled) {
  test::KeptLog kept;
  Router router(kept.log, {});
  const std::string text =
      "{interfaces: {in: {listen: '127.0.0.1:53'}}, routes: [{from: in, to: '127.0.0.1:1', protocol: dns, idle: 1s}]}";
  router.install(std::make_shared<config::Config>(config::load_text(text, "test", {})), {{"in", {}}}, {});
  const Flow flow{.client = test::at("192.0.2.1:1000"), .local = test::at("127.0.0.1:53")};
  const RouteMatcher::Entry route = *router.table().enter()->routes().match(flow, {}, {});
  Monitor<EventCounts> events("events");

  const Clock::time_point long_ago = Clock::now() - Pipeline::kPatience;
  Pipeline before(router, events, flow, route, long_ago);
  StreamBuffer message;
  const std::span<std::uint8_t> query = message.append_message(dns::make_query(0, Blob{0}, 1));
  before.receive(message.bytes());
  before.advance(long_ago);
  query[2] |= 0x80U;  // which makes it an answer
  before.receive_from(0, message.bytes(), long_ago);

  std::array<int, 2> ends{};
  ASSERT_EQ(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()), 0);
  asio::io_context io;
  Context context{io, router, kept.log, events, {}, [](Connection& /*connection*/, EventName /*reason*/) {}};
  const Socket client(io, Descriptor(ends[0]), context.descriptors);
  DnsConnection connection(context, {Socket(io, Descriptor(ends[1]), context.descriptors), flow, route});
  connection.restore({.state = before.save({})}, {});

  std::array<std::uint8_t, 100> received{};
  EXPECT_EQ(client.receive(received).size, message.size());
  EXPECT_FALSE(connection.has_ended());
}

}  // namespace
}  // namespace mesagate::tcp
