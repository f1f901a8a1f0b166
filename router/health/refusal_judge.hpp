// Tells a host that refuses one flow from one that refuses all.
//
// A server whose socket is connected to its client, as iperf3's is, refuses a flow that comes from another port. If
// that counted against the host, the flow would move on and take down every other host in turn. So the refusals of one
// flow are held back while there is reason to doubt them. They count once a second flow is refused too, before the host
// has served anyone again.
//
// Any lane may use it. A race misjudges one error at worst, and nothing else is published, so all is relaxed.
#pragma once

#include <atomic>

#include "monitor/clock.hpp"
#include "packet/ids.hpp"

namespace mesagate {

class RefusalJudge {
 public:
  /// When a flow's refusals are doubted.
  enum class Doubt : std::uint8_t {
    never,          // the host has answered it before
    while_serving,  // the host has never answered it
    always,         // another host has refused it as well, and this is the last one that is up
  };

  /// A host counts as serving for this long after a reply.
  static constexpr std::chrono::seconds kTrust{2};
  /// A refusal confirms none that is older.
  static constexpr std::chrono::seconds kMemory{30};

  /// The host has replied to a flow, or to a UDP probe.
  void note_service(Clock::time_point now) { served_at_.store(now, kRelaxed); }

  /// Returns how many refusals count against the host now.
  std::uint64_t weigh(SessionId flow, Doubt doubt, std::uint64_t refusals, Clock::time_point now) {
    const Clock::time_point served_at = served_at_.load(kRelaxed);
    const bool has_served = row_follows_.exchange(served_at, kRelaxed) != served_at;
    if (refused_at_.exchange(now, kRelaxed) < now - kMemory || has_served) {
      only_flow_.store(flow, kRelaxed);
      held_.store(0, kRelaxed);
    }
    const bool is_alone = only_flow_.load(kRelaxed) == flow;
    if (is_alone && (doubt == Doubt::always || (doubt == Doubt::while_serving && now - kTrust < served_at))) {
      held_.fetch_add(refusals, kRelaxed);
      excused_.fetch_add(refusals, kRelaxed);
      return 0;
    }
    if (!is_alone) only_flow_.store({}, kRelaxed);
    const std::uint64_t held = held_.exchange(0, kRelaxed);
    excused_.fetch_sub(held, kRelaxed);
    return refusals + held;
  }

  /// All the refusals that have not counted.
  [[nodiscard]] std::uint64_t excused() const { return excused_.load(kRelaxed); }

  /// Whether no other host of its network is up, and no other gateway could take the network's flows.
  std::atomic<bool> is_last_host{false};

 private:
  static constexpr auto kRelaxed = std::memory_order_relaxed;

  std::atomic<Clock::time_point> served_at_{Clock::time_point::min()};
  std::atomic<Clock::time_point> refused_at_{Clock::time_point::min()};
  // These three are about the refusals since the host last served anyone.
  std::atomic<Clock::time_point> row_follows_{Clock::time_point::min()};
  std::atomic<SessionId> only_flow_{};
  std::atomic<std::uint64_t> held_{0};
  std::atomic<std::uint64_t> excused_{0};
};

}  // namespace mesagate
