// The counts and the lease of one rule, and so of one direction of a flow, in memory shared with the TC program.
// No call waits or enters the kernel. Each word stands for itself and publishes nothing, so all accesses are relaxed.
#pragma once

#include <atomic>

#include "drivers/offload/bpf/maps.h"
#include "monitor/clock.hpp"
#include "packet/traffic_counters.hpp"

namespace mesagate::offload {

class RuleState {
 public:
  explicit RuleState(FlowSlot& shared) : shared_(&shared) {}

  /// Starts afresh for a new rule. It begins held, and with no lease.
  void reset(std::uint32_t first_id) {
    store(shared_->tally, 0);
    store(shared_->last_seen, 0);
    end_lease();
    store(shared_->in_sockets, 1);
    store(shared_->next_id, first_id);
  }

  /// What the program has carried since the last call.
  Volume collect() { return volume_in(std::atomic_ref(shared_->tally).exchange(0, kOrder)); }
  /// Whether collect() would find anything.
  [[nodiscard]] bool has_carried() const { return std::atomic_ref(shared_->tally).load(kOrder) != 0; }
  /// Like collect(), but the program carries nothing more.
  Volume close() { return volume_in(std::atomic_ref(shared_->tally).exchange(1ULL << kTallyClosedShift, kOrder)); }
  [[nodiscard]] Clock::time_point last_seen() const {
    return Clock::time_point(std::chrono::nanoseconds(std::atomic_ref(shared_->last_seen).load(kOrder)));
  }

  /// Whether the program has ended the lease, because ICMP has told of a smaller MTU.
  [[nodiscard]] bool doubts_path() const { return std::atomic_ref(shared_->lease_ends).load(kOrder) == 0; }
  void end_lease() { store(shared_->lease_ends, 1); }
  void lease_until(Clock::time_point end) {
    store(shared_->lease_ends, static_cast<__u64>(std::chrono::nanoseconds(end.time_since_epoch()).count()));
  }

  // The program passes a flow up for as long as any of its datagrams is in the sockets. It has not counted those that
  // were there before its rule was. So a new rule is held: it counts one datagram more, until those have drained.
  [[nodiscard]] bool has_datagrams_in_sockets(bool held) const {
    return std::atomic_ref(shared_->in_sockets).load(kOrder) > (held ? 1U : 0U);
  }
  /// Returns how many counted datagrams are left. That is negative if more were sent than the program had counted.
  std::int64_t count_off(std::size_t sent, bool held) {
    const std::atomic_ref count(shared_->in_sockets);
    const std::uint32_t least = held ? 1 : 0;
    const auto less = [&](std::uint32_t from) {
      return from > sent + least ? from - static_cast<std::uint32_t>(sent) : least;
    };
    std::uint32_t seen = count.load(kOrder);
    while (!count.compare_exchange_weak(seen, less(seen), kOrder)) {
    }
    return std::int64_t{seen} - least - static_cast<std::int64_t>(sent);
  }
  void hold() { std::atomic_ref(shared_->in_sockets).fetch_add(1, kOrder); }
  void release_hold() { count_off(1, false); }
  /// Unless the rule stays held, this lets the program go ahead, whatever it may overtake.
  void forget_datagrams_in_sockets(bool held) { store(shared_->in_sockets, held ? 1U : 0U); }

 private:
  static constexpr std::memory_order kOrder = std::memory_order_relaxed;

  template <class Word>
  static void store(Word& word, std::type_identity_t<Word> value) {
    std::atomic_ref(word).store(value, kOrder);
  }
  static Volume volume_in(std::uint64_t tally) {
    return {tally >> kTallyPacketsShift, tally & ((1ULL << kTallyPacketsShift) - 1)};
  }

  FlowSlot* shared_;
};

}  // namespace mesagate::offload
