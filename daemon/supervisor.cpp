#include "daemon/supervisor.hpp"

#include <fmt/core.h>

#include <charconv>

#include "log/text.hpp"
#include "monitor/futex.hpp"

namespace mesagate {
namespace {

std::string_view variable(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): see the constructor
  return value == nullptr ? "" : value;
}

}  // namespace

Supervisor::Supervisor() {
  const std::string_view path = variable("NOTIFY_SOCKET");
  if (path.empty() || path.size() > sizeof address_.sun_path) return;
  std::copy(path.begin(), path.end(), std::begin(address_.sun_path));
  if (path.front() == '@') address_.sun_path[0] = '\0';
  length_ = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size());
  socket_ = Descriptor(::socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));

  const std::string_view timeout = variable("WATCHDOG_USEC");
  const std::string_view watched = variable("WATCHDOG_PID");
  std::int64_t microseconds = 0;
  std::from_chars(timeout.begin(), timeout.end(), microseconds);
  if (microseconds > 0 && (watched.empty() || watched == std::to_string(::getpid()))) {
    watchdog_period_ = std::chrono::microseconds(std::min<std::int64_t>(microseconds / 3, 3'600'000'000));
  }
}

void Supervisor::ready(std::string_view summary) const { send("READY=1\nSTATUS=" + printable(summary)); }

void Supervisor::reloading() const {
  send(fmt::format("RELOADING=1\nMONOTONIC_USEC={}", Clock::now().time_since_epoch() / std::chrono::microseconds(1)));
}

void Supervisor::send(std::string_view message) const {
  if (!socket_.valid()) return;
  ::sendto(socket_.get(), message.data(), message.size(), MSG_NOSIGNAL, reinterpret_cast<const sockaddr*>(&address_),
           length_);
}

}  // namespace mesagate
