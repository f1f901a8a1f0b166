// The least that a DNS forwarder can do: one thread, batch calls, and all queries from one socket under ids that count
// up. It reads nothing but the id, and never retries. Its figures show how much of the cost is the kernel's.
#include <poll.h>

#include <cstring>
#include <iostream>

#include "base/parse.hpp"
#include "monitor/wait.hpp"
#include "net/batch_reader.hpp"
#include "net/batch_writer.hpp"

namespace mesagate {
namespace {

class BareDnsRelay {
 public:
  BareDnsRelay(const Address& listen, const Address& host) : host_(host) {
    if (front_.open(listen.ip) != 0 || front_.bind(listen) != 0) throw std::runtime_error("cannot listen");
    if (back_.open(host.ip) != 0 || back_.connect(host) != 0) throw std::runtime_error("cannot connect");
    for (const UdpSocket* socket : {&front_, &back_}) socket->enlarge_buffers(4 << 20);
    for (std::size_t slot = 0; slot < buffers_.size(); ++slot) reader_.set_buffer(slot, buffers_[slot]);
  }

  void run_until(Clock::time_point end) {
    std::array<pollfd, 2> sockets{{{front_.fd(), POLLIN, 0}, {back_.fd(), POLLIN, 0}}};
    while (Clock::now() < end) {
      ::poll(sockets.data(), sockets.size(), 1000);
      if (sockets[0].revents != 0) pass_queries();
      if (sockets[1].revents != 0) pass_answers();
    }
  }

 private:
  struct Query {
    Address client;
    std::uint16_t id = 0;
  };

  void pass_queries() {
    const auto queries = reader_.read(front_, buffers_.size()).trains;
    for (std::size_t slot = 0; slot < queries.size(); ++slot) {
      queries_[++last_id_] = {queries[slot].remote, id_in(slot)};
      add_message(slot, queries[slot].size, last_id_, host_);
    }
    send(back_, {.connected = true});
  }

  void pass_answers() {
    const auto answers = reader_.read(back_, buffers_.size()).trains;
    for (std::size_t slot = 0; slot < answers.size(); ++slot) {
      const Query& query = queries_[id_in(slot)];
      add_message(slot, answers[slot].size, query.id, query.client);
    }
    send(front_, {});
  }

  [[nodiscard]] std::uint16_t id_in(std::size_t slot) const {
    std::uint16_t id = 0;
    std::memcpy(&id, buffers_[slot].data(), sizeof id);
    return id;
  }

  void add_message(std::size_t slot, std::size_t size, std::uint16_t id, const Address& to) {
    std::memcpy(buffers_[slot].data(), &id, sizeof id);
    messages_.push_back({.to = &to, .payload = Bytes(buffers_[slot]).first(size)});
  }

  void send(const UdpSocket& socket, const SocketAbilities& abilities) {
    writer_.write(socket, abilities, messages_);
    messages_.clear();
  }

  Address host_;
  UdpSocket front_;
  UdpSocket back_;
  std::vector<Query> queries_{std::size_t{1} << 16};  // by the id that the host sees
  std::uint16_t last_id_ = 0;
  std::vector<std::array<std::uint8_t, kDatagramBufferBytes>> buffers_{BatchReader::kSlots};
  std::vector<TxDatagram> messages_;
  BatchReader reader_;
  BatchWriter writer_;
};

}  // namespace
}  // namespace mesagate

int main(int argc, char** argv) {
  using namespace mesagate;
  if (argc != 3) {
    std::cerr << "usage: bare-dns-relay LISTEN TO\n";
    return 2;
  }
  BareDnsRelay(parse_listen(argv[1]).address(), parse_destination(argv[2]).address())
      .run_until(after(std::chrono::hours(1)));
}
