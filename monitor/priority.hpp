// How urgently the kernel runs a thread.
#pragma once

#include <cstdint>
#include <system_error>

namespace mesagate {

struct Priority {
  enum class Policy : std::uint8_t { batch, normal, realtime, round_robin, idle };
  static constexpr int kHighestRealtime = 99;

  /// Time-shared, with a nice value from -20 (most CPU) to 19. Lowering the value needs CAP_SYS_NICE or RLIMIT_NICE.
  static constexpr Priority normal(int nice = 0) noexcept { return {Policy::normal, nice}; }
  /// Like normal, but waking up never pre-empts the running thread.
  static constexpr Priority batch(int nice = 0) noexcept { return {Policy::batch, nice}; }
  /// SCHED_FIFO, from 1 to 99 (most urgent). Needs CAP_SYS_NICE or RLIMIT_RTPRIO. Only these levels are inherited.
  static constexpr Priority realtime(int level) noexcept { return {Policy::realtime, level}; }

  /// One scale for all policies: greater is more urgent, and the default priority is 0.
  [[nodiscard]] constexpr int urgency() const noexcept {
    if (policy == Policy::idle) return -20;
    return is_realtime() ? 20 + level : -level;
  }
  [[nodiscard]] constexpr bool is_realtime() const noexcept {
    return policy == Policy::realtime || policy == Policy::round_robin;
  }

  friend constexpr bool operator==(Priority, Priority) = default;

  Policy policy = Policy::normal;
  int level = 0;
};

namespace detail {

/// The thread's own priority, without what it inherits. Thread 0 is the caller.
Priority priority_of(std::uint32_t thread) noexcept;
std::error_code set_priority_of(std::uint32_t thread, Priority priority) noexcept;

}  // namespace detail
}  // namespace mesagate
