// What the sessions of all lanes may use together. These are plain counts that publish nothing, so all are relaxed.
#pragma once

#include <atomic>
#include <cstdint>

namespace mesagate {

class SessionBudget {
 public:
  /// `channels` is an estimate of how many sockets the kernel will give, used only to see a shortage coming.
  void set_limits(std::uint32_t sessions, std::uint32_t channels) {
    session_limit_.store(sessions, kRelaxed);
    channel_limit_.store(channels, kRelaxed);
  }
  [[nodiscard]] std::uint32_t used() const { return sessions_.load(kRelaxed); }

  bool try_take() {
    for (std::uint32_t before = used(); before < session_limit_.load(kRelaxed);) {
      if (sessions_.compare_exchange_weak(before, before + 1, kRelaxed)) return true;
    }
    return false;
  }
  /// For a session that already exists, whatever the limit is now.
  void take() { sessions_.fetch_add(1, kRelaxed); }
  void give_back() { sessions_.fetch_sub(1, kRelaxed); }
  void count_channels(int change) { channels_.fetch_add(static_cast<std::uint32_t>(change), kRelaxed); }

  /// Whether `more` sessions would leave less than one part in `parts` of either limit free.
  [[nodiscard]] bool would_leave_less_than(std::uint32_t parts, std::size_t more) const {
    const auto beyond = [&](std::uint32_t count, std::uint32_t limit) { return count + more > limit - limit / parts; };
    return beyond(used(), session_limit_.load(kRelaxed)) ||
           beyond(channels_.load(kRelaxed), channel_limit_.load(kRelaxed));
  }

  std::uint64_t next_number() { return last_number_.fetch_add(1, kRelaxed) + 1; }
  void skip_numbers(std::uint64_t count) { last_number_.fetch_add(count, kRelaxed); }

 private:
  static constexpr auto kRelaxed = std::memory_order_relaxed;
  std::atomic<std::uint32_t> session_limit_{0};
  std::atomic<std::uint32_t> channel_limit_{0};
  std::atomic<std::uint32_t> sessions_{0};
  std::atomic<std::uint32_t> channels_{0};
  std::atomic<std::uint64_t> last_number_{0};
};

}  // namespace mesagate
