#include "tcp/stream.hpp"

#include <gtest/gtest.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <asio/io_context.hpp>
#include <random>

#include "net/udp_socket.hpp"
#include "tcp/listener.hpp"
#include "tests/support/waiting.hpp"

namespace mesagate::tcp {
namespace {

using test::eventually;

/// A stream between two connections on loopback: sender ─► source, and sink ─► receiver.
class TcpStream : public testing::Test {
 protected:
  void SetUp() override {
    std::tie(sender, source) = connected_pair();
    std::tie(sink, receiver) = connected_pair();
    // The sink seems to have room, and yet refuses part of what is spliced.
    set_option(sink.fd(), SOL_SOCKET, SO_SNDBUF, 200'000);
    set_option(sink.fd(), IPPROTO_TCP, TCP_NOTSENT_LOWAT, 1);
  }

  std::pair<Socket, Socket> connected_pair() {
    const Ip loopback = Ip::from_bytes(std::array<std::uint8_t, 4>{127, 0, 0, 1});
    const Descriptor listener = listen_on({{loopback, 0}}, {});
    Descriptor near;
    EXPECT_EQ(open_socket(loopback, near), 0);
    EXPECT_EQ(begin_connect(near.get(), local_address_of(listener.get())), 0);
    Descriptor far;
    EXPECT_TRUE(eventually([&] {
      far = Descriptor(::accept4(listener.get(), nullptr, nullptr, SOCK_NONBLOCK));
      return far.valid() && peer_of(near.get());
    }));
    return {Socket(io, std::move(near), share), Socket(io, std::move(far), share)};
  }

  void send_some() { sent += sender.send(Bytes(data).subspan(sent)).size; }

  void receive_some() {
    std::array<std::uint8_t, 65536> buffer{};
    const Bytes got = Bytes(buffer).first(receiver.receive(buffer).size);
    received.insert(received.end(), got.begin(), got.end());
  }

  /// Goes on until the stream has met the end of its source, and all has arrived.
  bool finish() {
    return eventually([&] {
      if (sent < data.size()) send_some();
      if (sent == data.size()) sender.end_sending();
      const bool has_ended = stream.step(source, sink).next == Stream::Next::source_ended;
      most_unsent = std::max(most_unsent, buffers.unsent_bytes);
      receive_some();
      return has_ended && received.size() >= data.size();
    });
  }

  static Blob random_bytes() {
    Blob bytes(1U << 21U);
    std::generate(bytes.begin(), bytes.end(),
                  [random = std::mt19937(1)]() mutable { return static_cast<std::uint8_t>(random()); });
    return bytes;
  }

  asio::io_context io;
  DescriptorShare share;
  Socket sender, source, sink, receiver;
  StreamBuffers buffers;
  Stream stream{buffers};
  Blob data = random_bytes();
  std::size_t sent = 0;
  Blob received;
  std::size_t most_unsent = 0;
};

TEST_F(TcpStream, KeepsWhatTheSinkRefusesUntilItIsSent) {
  ASSERT_TRUE(eventually([&] {
    send_some();
    stream.step(source, sink);
    if (stream.unsent().empty()) receive_some();
    return !stream.unsent().empty();
  }));
  EXPECT_GE(buffers.unsent_bytes, stream.unsent().size());
  ASSERT_TRUE(finish());
  EXPECT_TRUE(received == data);
  EXPECT_EQ(buffers.unsent_bytes, 0U);
}

TEST_F(TcpStream, KeepsNothingWhileOtherStreamsHaveAllTheMemory) {
  Stream other(buffers);
  other.keep(Blob(StreamBuffers::kMostUnsentBytes));
  ASSERT_TRUE(finish());
  EXPECT_TRUE(received == data);
  EXPECT_EQ(most_unsent, StreamBuffers::kMostUnsentBytes);
}

TEST_F(TcpStream, UrgentDataIsPassedOnInItsPlace) {
  constexpr std::size_t kBefore = 40000;
  ASSERT_TRUE(
      eventually([&] { return (sent += sender.send(Bytes(data).first(kBefore).subspan(sent)).size) == kBefore; }));
  ASSERT_TRUE(eventually([&] { return ::send(sender.fd(), &data[sent], 1, MSG_OOB) == 1; }));
  ++sent;
  ASSERT_TRUE(finish());
  EXPECT_TRUE(received == data);
}

TEST_F(TcpStream, AResetIsNotTakenForTheEnd) {
  sender.reset();
  Stream::Next next{};
  ASSERT_TRUE(eventually([&] { return (next = stream.step(source, sink).next) != Stream::Next::await_source; }));
  EXPECT_EQ(next, Stream::Next::source_failed);
}

TEST_F(TcpStream, ASocketCountsUntilItIsClosedAndNeverCallsBackAfterwards) {
  EXPECT_EQ(share.used, 4U);
  int calls = 0;
  sink.when_writable([&] { ++calls; });
  sink.close();
  source.when_writable([&] { calls += 10; });
  source.when_writable([&] { calls += 100; });
  io.run();
  EXPECT_EQ(calls, 100);
  EXPECT_EQ(share.used, 3U);
}

}  // namespace
}  // namespace mesagate::tcp
