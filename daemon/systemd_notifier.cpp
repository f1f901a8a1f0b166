#include "daemon/systemd_notifier.hpp"

#include <fmt/format.h>

#include <charconv>

#include "log/text.hpp"
#include "monitor/clock.hpp"

namespace mesagate {
namespace {

// A start or a reload fails if one of its messages is lost, so those are worth the longer wait.
constexpr Duration kLongWait = std::chrono::seconds(5);
constexpr Duration kShortWait = std::chrono::seconds(1);

std::string_view variable(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): see the constructor
  return value == nullptr ? "" : value;
}

}  // namespace

SystemdNotifier::SystemdNotifier() {
  const std::string_view path = variable("NOTIFY_SOCKET");
  if (path.empty() || path.size() > sizeof address_.sun_path) return;
  std::copy(path.begin(), path.end(), std::begin(address_.sun_path));
  if (path.front() == '@') address_.sun_path[0] = '\0';
  length_ = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size());
  socket_ = Descriptor(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));

  const std::string_view timeout = variable("WATCHDOG_USEC");
  const std::string_view watched = variable("WATCHDOG_PID");
  std::int64_t microseconds = 0;
  std::from_chars(timeout.begin(), timeout.end(), microseconds);
  if (microseconds > 0 && (watched.empty() || watched == std::to_string(::getpid()))) {
    watchdog_period_ = std::chrono::microseconds(std::min<std::int64_t>(microseconds / 3, 3'600'000'000));
  }
}

std::error_code SystemdNotifier::ready(std::string_view summary) const {
  return send("READY=1\nSTATUS=" + printable(summary), kLongWait);
}

// Without this message systemd takes the READY=1 that follows for an old one, and the reload times out.
void SystemdNotifier::reloading() const {
  const auto now = Clock::now().time_since_epoch() / std::chrono::microseconds(1);
  static_cast<void>(send(fmt::format("RELOADING=1\nMONOTONIC_USEC={}", now), kLongWait));
}

void SystemdNotifier::stopping() const { static_cast<void>(send("STOPPING=1", kShortWait)); }

void SystemdNotifier::alive() const { static_cast<void>(send("WATCHDOG=1", kShortWait)); }

// The wait is a blocking send, because poll() cannot see the receiver's queue from a socket that is not connected.
std::error_code SystemdNotifier::send(std::string_view message, Duration patience) const {
  if (!socket_.valid()) return {};
  const auto deadline = Clock::now() + patience;
  for (Duration left = patience; left > Duration::zero(); left = deadline - Clock::now()) {
    const auto microseconds = std::chrono::ceil<std::chrono::microseconds>(left).count();
    const timeval timeout{microseconds / 1'000'000, microseconds % 1'000'000};
    ::setsockopt(socket_.get(), SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    const auto* manager = reinterpret_cast<const sockaddr*>(&address_);
    if (::sendto(socket_.get(), message.data(), message.size(), MSG_NOSIGNAL, manager, length_) >= 0) return {};
    if (errno != EINTR && errno != EAGAIN) return {errno, std::generic_category()};
  }
  return std::make_error_code(std::errc::timed_out);
}

}  // namespace mesagate
