#include "generator/event_loop.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>

#include <csignal>

namespace mesagate::generator {
namespace {

constexpr std::uint32_t kSignalSource = UINT32_MAX;
constexpr std::size_t kBufferStride =
    kDatagramBufferBytes + 1344;  // not a power of two, so buffers use different cache sets

Descriptor catch_stop_signals() {
  sigset_t set;
  ::sigemptyset(&set);
  ::sigaddset(&set, SIGINT);
  ::sigaddset(&set, SIGTERM);
  ::pthread_sigmask(SIG_BLOCK, &set, nullptr);
  return Descriptor::checked(::signalfd(-1, &set, SFD_CLOEXEC), "cannot catch signals");
}

void add_source(const Descriptor& poller, int fd, std::uint32_t number, std::uint32_t events) {
  epoll_event event{events, {}};
  event.data.u32 = number;
  if (::epoll_ctl(poller.get(), EPOLL_CTL_ADD, fd, &event) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot watch a socket");
}

}  // namespace

void check(int error, std::string_view what, const Address& address) {
  if (error != 0)
    throw std::system_error(error, std::generic_category(), fmt::format("cannot {} {}", what, address.to_string()));
}

UdpSocket listen_on(const Address& address) {
  UdpSocket socket;
  check(socket.open(address.ip), "listen on", address);
  if (address.ip.is_any()) socket.report_destination();
  socket.enlarge_buffers(16 << 20);
  check(socket.bind(address), "listen on", address);
  return socket;
}

EventLoop::EventLoop()
    : poller_(Descriptor::checked(::epoll_create1(EPOLL_CLOEXEC), "cannot make an epoll descriptor")),
      signals_(catch_stop_signals()),
      buffers_(BatchReader::kSlots * kBufferStride) {
  raise_descriptor_limit();
  ::prctl(PR_SET_TIMERSLACK, 1);  // the default would add up to 50 µs to every paced send
  add_source(poller_, signals_.get(), kSignalSource, EPOLLIN | EPOLLONESHOT);
  for (std::size_t slot = 0; slot < BatchReader::kSlots; ++slot) {
    reader_.set_buffer(slot, std::span(buffers_).subspan(slot * kBufferStride, kDatagramBufferBytes));
  }
}

void EventLoop::watch(UdpSocket socket) {
  add_source(poller_, socket.fd(), static_cast<std::uint32_t>(sockets_.size()), EPOLLIN);
  sockets_.push_back(std::move(socket));
}

void EventLoop::poll(Clock::time_point deadline, const Handler& handler) {
  using namespace std::chrono_literals;
  const Clock::duration left = std::clamp<Clock::duration>(deadline - Clock::now(), 0s, 1s);
  // epoll counts in milliseconds, so the last one is slept in ppoll.
  if (left > 0s && left < 2ms) {
    const timespec timeout{0, left.count()};
    pollfd any{poller_.get(), POLLIN, 0};
    if (::ppoll(&any, 1, &timeout, nullptr) == 0) return;
  }
  std::array<epoll_event, 256> events;  // NOLINT(*-member-init): filled by the kernel
  const int ready =
      ::epoll_wait(poller_.get(), events.data(), events.size(), std::max(static_cast<int>(left / 1ms) - 1, 0));
  for (const epoll_event& event : std::span(events).first(static_cast<std::size_t>(std::max(ready, 0)))) {
    if (event.data.u32 == kSignalSource) {
      interrupted_ = true;
    } else {
      read(event.data.u32, handler);
    }
  }
}

void EventLoop::read(std::uint32_t number, const Handler& handler) {
  constexpr int kReadsPerTurn = 16;
  for (int turn = 0; turn < kReadsPerTurn; ++turn) {
    const auto result = reader_.read(sockets_[number], BatchReader::kSlots);
    refusals_ += result.error == ECONNREFUSED ? 1 : 0;
    received_.clear();
    for (const ReceivedTrain& train : result.trains) {
      received_.push_back({&train, std::span(buffers_).subspan(received_.size() * kBufferStride, train.size)});
    }
    if (!received_.empty()) handler(number, received_);
    if (received_.size() < BatchReader::kSlots) return;
  }
}

std::uint64_t EventLoop::socket_drops() const {
  std::uint64_t drops = 0;
  for (const UdpSocket& socket : sockets_) drops += socket.kernel_drops();
  return drops;
}

}  // namespace mesagate::generator
