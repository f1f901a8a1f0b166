// The least that a socket-based forwarder can do: one thread, batch calls, GRO and GSO, and no rules, counts, expiry
// or hand-over. Its figures show how much of a workload's cost is the kernel's.
#include <sys/epoll.h>

#include <iostream>
#include <map>

#include "base/parse.hpp"
#include "monitor/wait.hpp"
#include "net/batch_reader.hpp"
#include "net/batch_writer.hpp"

namespace mesagate {
namespace {

class BareRelay {
 public:
  BareRelay(const Address& listen, const Address& host) : host_(host) {
    if (front_.socket.open(listen.ip) != 0 || front_.socket.bind(listen) != 0)
      throw std::runtime_error("cannot listen");
    front_.socket.enlarge_buffers(4 << 20);
    watch(front_);
    for (std::size_t slot = 0; slot < buffers_.size(); ++slot) reader_.set_buffer(slot, buffers_[slot]);
  }

  void run_until(Clock::time_point end) {
    std::array<epoll_event, 256> events{};
    while (Clock::now() < end) {
      const int ready = ::epoll_wait(poller_.get(), events.data(), events.size(), 1000);
      for (const epoll_event& event : std::span(events).first(static_cast<std::size_t>(std::max(ready, 0)))) {
        serve(*static_cast<Side*>(event.data.ptr));
      }
    }
  }

 private:
  struct Side {
    UdpSocket socket;
    SocketAbilities sending;
    Address client;
  };

  void watch(Side& side) {
    side.socket.accept_trains();
    epoll_event event{EPOLLIN, {&side}};
    ::epoll_ctl(poller_.get(), EPOLL_CTL_ADD, side.socket.fd(), &event);
  }

  Side& session_of(const Address& client) {
    const auto [entry, fresh] = sessions_.try_emplace(client);
    Side& side = entry->second;
    if (!fresh) return side;
    if (side.socket.open(host_.ip) != 0 || side.socket.connect(host_) != 0) throw std::runtime_error("cannot connect");
    side.sending.connected = true;
    side.client = client;
    watch(side);
    return side;
  }

  void serve(Side& in) {
    const bool request = &in == &front_;
    const auto trains = reader_.read(in.socket, request ? buffers_.size() : 2).trains;
    for (std::size_t slot = 0; slot < trains.size(); ++slot) {
      trains[slot].for_each([&](std::size_t offset, std::size_t length) {
        messages_.push_back(
            {.to = request ? &host_ : &in.client, .payload = Bytes(buffers_[slot]).subspan(offset, length)});
      });
      if (slot + 1 < trains.size() && trains[slot + 1].remote == trains[slot].remote) continue;
      Side& out = request ? session_of(trains[slot].remote) : front_;
      writer_.write(out.socket, out.sending, messages_);
      messages_.clear();
    }
  }

  Address host_;
  Descriptor poller_ = Descriptor::checked(::epoll_create1(0), "epoll");
  Side front_;
  std::map<Address, Side> sessions_;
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
    std::cerr << "usage: bare-relay LISTEN TO\n";
    return 2;
  }
  BareRelay(parse_listen(argv[1]).address(), parse_destination(argv[2]).address())
      .run_until(after(std::chrono::hours(1)));
}
