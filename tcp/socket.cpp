#include "tcp/socket.hpp"

#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/steady_timer.hpp>

namespace mesagate::tcp {
namespace {

// A peer that has vanished is noticed after two minutes of silence.
constexpr int kKeepaliveAfterSeconds = 60;
constexpr int kKeepaliveEverySeconds = 10;
constexpr int kKeepaliveProbes = 6;

void reset_on_close(int socket) {
  const linger at_once{1, 0};
  ::setsockopt(socket, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

}  // namespace

int set_option(int socket, int level, int option, int value) {
  return ::setsockopt(socket, level, option, &value, sizeof value) == 0 ? 0 : errno;
}

int open_socket(const Ip& ip, Descriptor& socket) {
  const int number = ::socket(ip.is_v4() ? AF_INET : AF_INET6, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (number < 0) return errno;
  socket = Descriptor(number);
  set_option(number, SOL_SOCKET, SO_REUSEADDR, 1);  // so that no connection, past or present, keeps a listener out
  set_option(number, SOL_SOCKET, SO_OOBINLINE, 1);
  set_option(number, SOL_SOCKET, SO_KEEPALIVE, 1);
  set_option(number, IPPROTO_TCP, TCP_KEEPIDLE, kKeepaliveAfterSeconds);
  set_option(number, IPPROTO_TCP, TCP_KEEPINTVL, kKeepaliveEverySeconds);
  set_option(number, IPPROTO_TCP, TCP_KEEPCNT, kKeepaliveProbes);
  set_option(number, IPPROTO_TCP, TCP_NODELAY, 1);
  return 0;
}

int bind_socket(int socket, const Address& address) {
  sockaddr_in6 storage{};
  const socklen_t length = address.to_socket(storage, !address.ip.is_v4());
  return ::bind(socket, reinterpret_cast<const sockaddr*>(&storage), length) == 0 ? 0 : errno;
}

int begin_connect(int socket, const Address& host) {
  sockaddr_in6 storage{};
  const socklen_t length = host.to_socket(storage, !host.ip.is_v4());
  return ::connect(socket, reinterpret_cast<const sockaddr*>(&storage), length) == 0 || errno == EINPROGRESS ? 0
                                                                                                             : errno;
}

// An IPv6 socket needs both options, since its peer may have IPv4.
void set_dscp(int socket, std::uint8_t dscp) {
  set_option(socket, IPPROTO_IP, IP_TOS, dscp * 4);
  set_option(socket, IPPROTO_IPV6, IPV6_TCLASS, dscp * 4);
}

void reset_socket(Descriptor socket) { reset_on_close(socket.get()); }

Transfer Transfer::of(ssize_t result) {
  return result < 0 ? Transfer{0, errno} : Transfer{static_cast<std::size_t>(result), 0};
}

struct Socket::State : std::enable_shared_from_this<State> {
  using Wait = asio::posix::descriptor_base::wait_type;

  State(asio::io_context& io, DescriptorShare& counted_in) : descriptor(io), share(counted_in) { ++share.used; }
  State(const State&) = delete;
  State& operator=(const State&) = delete;
  ~State() { --share.used; }

  void wait(Wait kind, Callback then) {
    if (std::exchange(waiting.at(kind), std::move(then))) return;
    descriptor.async_wait(kind, [weak = weak_from_this(), kind](std::error_code /*error*/) {
      Callback due;
      if (const auto state = weak.lock()) due = std::exchange(state->waiting.at(kind), nullptr);
      if (due) due();
    });
  }

  // Asio also ends this wait for urgent data and for a connection that both ends have closed. It would do so again at
  // once, so the watch then stops.
  void watch(Callback then) {
    wait(Wait::wait_error, [this, broken = std::move(then)] {
      pollfd polled{descriptor.native_handle(), POLLPRI, 0};
      if (::poll(&polled, 1, 0) <= 0) return watch(broken);
      if ((polled.revents & POLLERR) != 0) broken();
    });
  }

  asio::posix::stream_descriptor descriptor;
  DescriptorShare& share;
  std::array<Callback, 3> waiting;
};

Socket::Socket(asio::io_context& io, Descriptor descriptor, DescriptorShare& share)
    : state_(std::make_shared<State>(io, share)) {
  std::error_code error;
  state_->descriptor.assign(descriptor.get(), error);
  if (error) {
    close();
  } else {
    descriptor.release();
  }
}

int Socket::fd() const { return is_open() ? state_->descriptor.native_handle() : -1; }

void Socket::when_readable(Callback then) {
  if (is_open()) state_->wait(State::Wait::wait_read, std::move(then));
}

void Socket::when_writable(Callback then) {
  if (is_open()) state_->wait(State::Wait::wait_write, std::move(then));
}

void Socket::when_broken(Callback then) {
  if (is_open()) state_->watch(std::move(then));
}

Transfer Socket::receive(std::span<std::uint8_t> into) const {
  return Transfer::of(::recv(fd(), into.data(), into.size(), 0));
}

Transfer Socket::send(Bytes bytes) const {
  return Transfer::of(::send(fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL));
}

void Socket::acknowledge() const { set_option(fd(), IPPROTO_TCP, TCP_QUICKACK, 1); }

void Socket::end_sending() const { ::shutdown(fd(), SHUT_WR); }

void Socket::reset() {
  if (is_open()) reset_on_close(fd());
  close();
}

struct Timer::State {
  asio::steady_timer timer;
};

void Timer::at(Clock::time_point time, Callback then) {
  state_ = std::make_shared<State>(State{asio::steady_timer(io_, time)});
  state_->timer.async_wait([weak = std::weak_ptr(state_), due = std::move(then)](std::error_code /*error*/) {
    if (!weak.expired()) due();
  });
}

}  // namespace mesagate::tcp
