// What the sessions of all lanes may use together. The atomics are plain counts that publish nothing, so all are
// relaxed.
#pragma once

#include <atomic>

#include "dispatcher/source_ranking.hpp"
#include "monitor/condition.hpp"

namespace mesagate {

/// How much of one resource is in use, and how much there is.
class Quota {
 public:
  [[nodiscard]] std::uint32_t used() const { return used_.load(kRelaxed); }
  [[nodiscard]] std::uint32_t limit() const { return limit_.load(kRelaxed); }
  void set_limit(std::uint32_t limit) { limit_.store(limit, kRelaxed); }

  bool try_take() {
    for (std::uint32_t before = used(); before < limit();) {
      if (used_.compare_exchange_weak(before, before + 1, kRelaxed)) return true;
    }
    return false;
  }
  /// For what already exists, whatever the limit is now.
  void take() { used_.fetch_add(1, kRelaxed); }
  void give_back() { used_.fetch_sub(1, kRelaxed); }

  /// Whether taking `more` would leave less than one part in `parts` free.
  [[nodiscard]] bool would_leave_less_than(std::uint32_t parts, std::size_t more) const {
    return used() + more > limit() - limit() / parts;
  }

 private:
  static constexpr auto kRelaxed = std::memory_order_relaxed;
  std::atomic<std::uint32_t> used_{0};
  std::atomic<std::uint32_t> limit_{UINT32_MAX};
};

class SessionBudget {
 public:
  /// Whether `more` sessions would leave less than one part in `parts` of any resource free.
  [[nodiscard]] bool would_leave_less_than(std::uint32_t parts, std::size_t more) const {
    return sessions.would_leave_less_than(parts, more) || would_leave_few_sockets(parts, more);
  }
  /// The same, for descriptors and ports alone.
  [[nodiscard]] bool would_leave_few_sockets(std::uint32_t parts, std::size_t more) const {
    return descriptors.would_leave_less_than(parts, more) || ports.would_leave_less_than(parts, more) ||
           bound_ports.would_leave_less_than(parts, more);
  }

  /// Descriptors and ports are shared with others, so they are counted again now and then while sessions are made.
  void ask_for_recount(Clock::duration unless_asked_within, Clock::time_point now) {
    if (now < last_recount_.load(std::memory_order_relaxed) + unless_asked_within) return;
    last_recount_.store(now, std::memory_order_relaxed);
    recount_wanted.notify();
  }

  std::uint64_t next_number() { return last_number_.fetch_add(1, std::memory_order_relaxed) + 1; }
  void skip_numbers(std::uint64_t count) { last_number_.fetch_add(count, std::memory_order_relaxed); }

  Quota sessions;
  Quota descriptors;  // only to see a shortage coming; the driver enforces the limit
  Quota ports;        // of the ephemeral range. Transparent sockets have their clients' ports, and take none
  Quota bound_ports;  // the same for sockets on the addresses in `bind`, each of which has the whole range
  std::atomic<std::uint32_t> lanes{0};
  SourceRanking sources;
  NakedCondition recount_wanted;

 private:
  std::atomic<Clock::time_point> last_recount_{};
  std::atomic<std::uint64_t> last_number_{0};
};

}  // namespace mesagate
