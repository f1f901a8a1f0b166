#include "futex.hpp"

#include <linux/futex.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <system_error>

namespace mesagate::detail {
namespace {

static_assert(sizeof(FutexWord) == sizeof(std::uint32_t) && FutexWord::is_always_lock_free);

/// Returns 0 or the error, and leaves the caller's errno alone.
int futex(FutexWord& word, int operation, std::uint32_t value = 0, const timespec* deadline = nullptr) noexcept {
  const int saved = errno;
  const long result =
      ::syscall(SYS_futex, &word, operation | FUTEX_PRIVATE_FLAG, value, deadline, nullptr, FUTEX_BITSET_MATCH_ANY);
  const int error = result < 0 ? errno : 0;
  errno = saved;
  return error;
}

}  // namespace

std::uint32_t load_thread_id() noexcept {
  // The child of fork(2) inherits the cache but has another id.
  [[maybe_unused]] static const int registered = ::pthread_atfork(nullptr, nullptr, [] { cached_thread_id = 0; });
  cached_thread_id = static_cast<std::uint32_t>(::gettid());
  return cached_thread_id;
}

void futex_wait(FutexWord& word, std::uint32_t expected, Clock::time_point deadline) noexcept {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(deadline.time_since_epoch());
  const timespec until{seconds.count(), (deadline.time_since_epoch() - seconds).count()};
  futex(word, FUTEX_WAIT_BITSET, expected, deadline == Clock::time_point::max() ? nullptr : &until);
}

void futex_wake(FutexWord& word, int sleepers) noexcept {
  futex(word, FUTEX_WAKE, static_cast<std::uint32_t>(sleepers));
}

void futex_lock_pi(FutexWord& word) noexcept {
  int error = 0;
  do {
    error = futex(word, FUTEX_LOCK_PI);
  } while (error == EAGAIN || error == EINTR);
  if (error == EDEADLK) fatal("deadlock: this thread holds the lock it asks for, or its holder waits for this thread");
  if (error == ESRCH) fatal("a thread ended while it held a lock");
  if (error != 0) fatal("cannot take a priority-inheritance lock: " + std::generic_category().message(error));
}

void futex_unlock_pi(FutexWord& word) noexcept {
  if (futex(word, FUTEX_UNLOCK_PI) != 0) fatal("a lock was released by a thread that does not hold it");
}

void fatal(std::string_view message) noexcept {
  static_cast<void>(std::fprintf(stderr, "mesagate monitor: %.*s\n", static_cast<int>(message.size()), message.data()));
  std::abort();
}

}  // namespace mesagate::detail
