#include "drivers/probe_socket.hpp"

namespace mesagate {

bool ProbeSocket::send(const Address& host, Bytes probe) {
  if (socket_.fd() < 0 || std::exchange(host_, host) != host) {
    host_ = host;
    if (socket_.open(host.ip) != 0) return false;
    failed_ = socket_.connect(host) != 0;
  }
  failed_ = failed_ || ::send(socket_.fd(), probe.data(), probe.size(), 0) < 0;
  if (failed_) socket_ = {};  // the next one chooses its route and its source address anew
  return true;
}

ProbeSocket::Findings ProbeSocket::collect(std::string_view expected) {
  constexpr int kMostAnswers = 16;
  Findings findings{.refused = std::exchange(failed_, false)};
  std::array<char, 4096> answer{};
  for (int read = 0; read < kMostAnswers && socket_.fd() >= 0; ++read) {
    const ssize_t size = ::recv(socket_.fd(), answer.data(), answer.size(), 0);
    if (size < 0 && errno == EAGAIN) break;
    const bool right = size >= 0 && std::string_view(answer.data(), static_cast<std::size_t>(size)).find(expected) !=
                                        std::string_view::npos;
    (right ? findings.answered : findings.refused) = true;
  }
  return findings;
}

}  // namespace mesagate
