#include "wait.hpp"

#include <climits>

#include "thread_state.hpp"

namespace mesagate::detail {

Wake deliver(Outcome outcome) {
  if (outcome == Outcome::aborted) {
    ThreadState::current().take_abort();
    throw Aborted();
  }
  if (outcome == Outcome::stopped) return Wake::stopped;
  return outcome == Outcome::signalled ? Wake::signalled : Wake::timed_out;
}

Outcome WakeSwitch::await(const WaitOptions& options) noexcept {
  ThreadState& self = ThreadState::current();
  const std::stop_callback on_stop(options.stop, [this] { poke(); });
  self.sleeps_on(this);
  word_.fetch_add(kSleeper, std::memory_order_relaxed);
  const Outcome outcome = sleep(options);
  word_.fetch_sub(kSleeper, std::memory_order_relaxed);
  self.sleeps_on(nullptr);
  return outcome;
}

Outcome WakeSwitch::sleep(const WaitOptions& options) noexcept {
  const ThreadState& self = ThreadState::current();
  for (;;) {
    // The word is read before the flags. A poke that we miss here changes the word, so the kernel refuses to sleep;
    // a poke that we see was released after its flag was raised.
    std::uint32_t seen = word_.load(std::memory_order_acquire);
    if ((seen & kOn) != 0) {
      if (word_.compare_exchange_weak(seen, seen & ~kOn, std::memory_order_acquire)) return Outcome::signalled;
      continue;
    }
    if (self.abort_pending()) return Outcome::aborted;
    if (options.stop.stop_requested()) return Outcome::stopped;
    if (options.deadline != Clock::time_point::max() && Clock::now() >= options.deadline) return Outcome::timed_out;
    futex_wait(word_, seen, options.deadline);
  }
}

void WakeSwitch::poke() noexcept {
  word_.fetch_add(kPoke, std::memory_order_release);
  futex_wake(word_, INT_MAX);
}

}  // namespace mesagate::detail
