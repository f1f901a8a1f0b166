// Tells a host that refuses one flow from one that refuses all.
//
// A server whose socket is connected to its client, as iperf3's is, refuses a flow that comes from another port. If
// that counted against the host, the flow would move on and take down every other host in turn. So while a host is
// serving others, the refusals of one flow that it has never answered are held back. They count once a second flow is
// refused too, before the host has served anyone again.
//
// Any lane may use it. A race misjudges one error at worst, and nothing else is published, so all is relaxed.
#pragma once

#include <atomic>

#include "monitor/clock.hpp"
#include "packet/ids.hpp"

namespace mesagate {

class RefusalJudge {
 public:
  /// A host counts as serving for this long after a reply.
  static constexpr std::chrono::seconds kTrust{2};

  /// The host has replied to a flow, or to a UDP probe.
  void note_service(Clock::time_point now) { served_at_.store(now, kRelaxed); }

  /// Returns how many refusals count against the host now. `may_be_unwelcome` says that it has never answered the flow.
  std::uint64_t weigh(SessionId flow, bool may_be_unwelcome, std::uint64_t refusals, Clock::time_point now) {
    const Clock::time_point served_at = served_at_.load(kRelaxed);
    if (row_follows_.exchange(served_at, kRelaxed) != served_at) {
      only_flow_.store(flow, kRelaxed);
      held_.store(0, kRelaxed);
    }
    if (may_be_unwelcome && only_flow_.load(kRelaxed) == flow && now - kTrust < served_at) {
      held_.fetch_add(refusals, kRelaxed);
      excused_.fetch_add(refusals, kRelaxed);
      return 0;
    }
    only_flow_.store({}, kRelaxed);
    const std::uint64_t held = held_.exchange(0, kRelaxed);
    excused_.fetch_sub(held, kRelaxed);
    return refusals + held;
  }

  /// All the refusals that have not counted.
  [[nodiscard]] std::uint64_t excused() const { return excused_.load(kRelaxed); }

 private:
  static constexpr auto kRelaxed = std::memory_order_relaxed;

  std::atomic<Clock::time_point> served_at_{Clock::time_point::min()};
  // These three are about the refusals since the host last served anyone.
  std::atomic<Clock::time_point> row_follows_{Clock::time_point::min()};
  std::atomic<SessionId> only_flow_{};
  std::atomic<std::uint64_t> held_{0};
  std::atomic<std::uint64_t> excused_{0};
};

}  // namespace mesagate
