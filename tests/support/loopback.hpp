// A real socket on loopback, for tests of code that does I/O.
#pragma once

#include <gtest/gtest.h>
#include <poll.h>

#include "base/wire.hpp"
#include "net/batch_reader.hpp"
#include "net/batch_writer.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::test {

class Loopback {
 public:
  Loopback() {
    EXPECT_EQ(socket.open(ip("127.0.0.1")), 0);
    EXPECT_EQ(socket.bind({ip("127.0.0.1"), 0}), 0);
    socket.report_tos();
    socket.enlarge_buffers(4 << 20);
    address = socket.local_address();
    reader_.set_buffer(0, buffer_);
  }

  void send(std::string_view text, const Address& to) {
    const std::array messages{TxDatagram{.to = &to, .payload = bytes_of(text)}};
    EXPECT_EQ(writer_.write(socket, abilities_, messages).sent, 1U);
  }

  /// Valid until the next call. The details are in `last`.
  std::string_view receive() {
    pollfd readable{socket.fd(), POLLIN, 0};
    if (::poll(&readable, 1, static_cast<int>(kPatience / 1ms)) != 1) return "(nothing arrived)";
    last = reader_.read(socket, 1).trains.front();
    return text_of(std::span(buffer_).first(last.size));
  }

  UdpSocket socket;
  Address address;
  ReceivedTrain last;

 private:
  std::vector<std::uint8_t> buffer_ = std::vector<std::uint8_t>(kDatagramBufferBytes);
  BatchReader reader_;
  BatchWriter writer_;
  SocketAbilities abilities_;
};

}  // namespace mesagate::test
