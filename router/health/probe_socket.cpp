#include "router/health/probe_socket.hpp"

namespace mesagate {

int ProbeSocket::configure(bool broadcast) {
  if (const int error = socket_.leave_by(outbound_)) return error;
  socket_.report_errors();
  // Answers to a broadcast come from other addresses, so that socket stays unconnected.
  return broadcast ? socket_.set(SOL_SOCKET, SO_BROADCAST, 1) : socket_.connect(host_);
}

bool ProbeSocket::send(const Address& host, bool broadcast, const Outbound& outbound, Bytes probe) {
  int error = 0;
  if (socket_.fd() < 0 || host != host_ || outbound != outbound_) {
    host_ = host;
    outbound_ = outbound;
    error = socket_.open(host.ip);
    if (error != 0 && error != EAFNOSUPPORT) return false;
    if (error == 0) error = configure(broadcast);
  } else if (!answered_ && !broadcast && socket_.is_ipv6()) {
    // IPv6 would go on sending from an address that the machine has lost.
    error = socket_.reconnect(host, outbound);
  }
  sockaddr_in6 name{};
  const socklen_t length = host.to_socket(name, socket_.is_ipv6());
  if (error == 0 &&
      ::sendto(socket_.fd(), probe.data(), probe.size(), 0, reinterpret_cast<sockaddr*>(&name), length) < 0)
    error = errno;
  answered_ = false;
  if (error != 0) socket_ = {};  // the next one chooses its route and its source address anew
  const bool shortage = error == EAGAIN || error == ENOBUFS;  // of local ports, or of room in a queue
  failed_ = error != 0 && !shortage;
  return !shortage;
}

ProbeFindings ProbeSocket::collect(const Judge& judge) {
  constexpr int kMostReads = 64;
  ProbeFindings findings{.unreachable = std::exchange(failed_, false) ? 1U : 0U};
  if (socket_.fd() < 0) return findings;
  for (int read = 0; read < kMostReads; ++read) {
    const auto error = socket_.next_error();
    if (!error) break;
    if (error->kind == IcmpError::Kind::refused) findings.refused = true;
    if (error->kind == IcmpError::Kind::unreachable) ++findings.unreachable;
  }
  std::array<std::uint8_t, 4096> answer{};
  for (int read = 0; read < kMostReads; ++read) {
    const ssize_t size = ::recv(socket_.fd(), answer.data(), answer.size(), 0);
    if (size < 0) break;
    judge(Bytes(answer).first(static_cast<std::size_t>(size)), findings);
  }
  answered_ = answered_ || findings.answered;
  return findings;
}

}  // namespace mesagate
