#include "router/health/probe_connection.hpp"

#include <fmt/format.h>
#include <netinet/in.h>
#include <poll.h>

#include "net/udp_socket.hpp"
#include "router/health/http_status.hpp"

namespace mesagate {

bool ProbeConnection::open(const Address& host, const Outbound& outbound, Blob request, bool awaits_http) {
  *this = {};
  request_ = std::move(request);
  awaits_http_ = awaits_http;
  const int number = ::socket(host.ip.is_v4() ? AF_INET : AF_INET6, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (number < 0 && errno != EAFNOSUPPORT) return false;
  socket_ = Descriptor(number);
  const int error = socket_.valid() ? connect(host, outbound) : EAFNOSUPPORT;
  if (error == EAGAIN || error == ENOBUFS) {
    socket_ = {};
    return false;
  }
  error != 0 ? fail(error) : advance();
  return true;
}

int ProbeConnection::connect(const Address& host, const Outbound& outbound) const {
  const auto set = [&](int level, int option, std::uint32_t value) {
    return ::setsockopt(socket_.get(), level, option, &value, sizeof value) == 0;
  };
  const auto call = [&](auto function, const Address& address) {
    sockaddr_in6 name{};
    const socklen_t length = address.to_socket(name, !host.ip.is_v4());
    return function(socket_.get(), reinterpret_cast<const sockaddr*>(&name), length) == 0;
  };
  if (outbound.device != 0 && !set(SOL_SOCKET, SO_BINDTOIFINDEX, outbound.device)) return errno;
  if (outbound.mark != 0 && !set(SOL_SOCKET, SO_MARK, outbound.mark)) return errno;
  // If connect() chooses the port, connections to different hosts can share one.
  if (outbound.source && !(set(IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1) && call(::bind, {*outbound.source, 0})))
    return errno;
  if (call(::connect, host) || errno == EINPROGRESS) return 0;
  // Over IPv4 this says that no port is free. Over IPv6 it can also mean that we have no address to send from.
  return errno == EADDRNOTAVAIL && host.ip.is_v4() ? EAGAIN : errno;
}

void ProbeConnection::advance() {
  if (is_open() && !is_accepted_) await_acceptance();
  if (!is_open() || !is_accepted_) return;
  if (!request_.empty()) {
    // An error shows when the response is read.
    const ssize_t sent = ::send(socket_.get(), request_.data(), request_.size(), MSG_NOSIGNAL);
    if (sent > 0) request_.erase(request_.begin(), request_.begin() + sent);
  }
  awaits_http_ ? read_response() : finish({.answered = true});
}

void ProbeConnection::await_acceptance() {
  pollfd wanted{socket_.get(), POLLOUT, 0};
  if (::poll(&wanted, 1, 0) != 1) return;
  // These two errors come only after the host has accepted.
  const int error = socket_option<int>(socket_.get(), SO_ERROR);
  is_accepted_ = error == 0 || error == ECONNRESET || error == EPIPE;
  if (!is_accepted_) fail(error);
}

void ProbeConnection::read_response() {
  // It takes more than it needs, since closing a socket with unread bytes resets the connection, which servers log.
  std::array<char, 4 * kMaxBytesBeforeStatus> piece{};
  const ssize_t size = ::recv(socket_.get(), piece.data(), piece.size(), 0);
  if (size < 0 && errno == EAGAIN) return;
  if (size <= 0) return finish({.wrong_answer = true, .detail = "it closes the connection without an HTTP status"});
  response_.append(piece.data(), static_cast<std::size_t>(size));
  const std::optional<int> status = http_status_of(response_);
  if (!status) return;
  if (*status == kNotHttp) return finish({.wrong_answer = true, .detail = "its answer is not HTTP"});
  if (*status < 400) return finish({.answered = true});
  finish({.wrong_answer = true, .detail = fmt::format("it answers with HTTP status {}", *status)});
}

void ProbeConnection::fail(int error) {
  if (error == ECONNREFUSED) return finish({.refused = true, .detail = "its TCP port is closed or filtered"});
  finish({.unreachable = 1});
}

void ProbeConnection::finish(ProbeFindings findings) {
  *this = {};
  findings_ = std::move(findings);
}

}  // namespace mesagate
