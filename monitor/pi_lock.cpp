#include "pi_lock.hpp"

namespace mesagate {

// Once a thread sleeps on a PI futex, every release goes through the kernel. So spin first, but for a bounded time:
// a spinning thread lends no priority, and may be keeping the holder off its CPU.
void PiLock::lock_contended() noexcept {
  constexpr auto kSpinLimit = std::chrono::microseconds(4);
  constexpr int kPausesPerLook = 16;  // looking more often steals the cache line from the holder
  const auto give_up = Clock::now() + kSpinLimit;
  do {
    for (int pause = 0; pause < kPausesPerLook; ++pause) detail::cpu_relax();
    if (word_.load(std::memory_order_relaxed) == 0 && claim()) return;
  } while (Clock::now() < give_up);
  detail::futex_lock_pi(word_);
}

}  // namespace mesagate
