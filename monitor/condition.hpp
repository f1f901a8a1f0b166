// What threads wait on. Waiting and signalling are done through a monitor's Entry.
#pragma once

#include "checks.hpp"
#include "discipline.hpp"
#include "process.hpp"
#include "wait_queue.hpp"

namespace mesagate {
inline namespace MESAGATE_MONITOR_LAYOUT {

template <class Data, detail::AnyDiscipline Discipline = SignalAndContinue, class Protocol = Inheritance>
class Monitor;

/// A queue of waiting threads. Keep it in the data of the one monitor that it serves.
class Condition {
 public:
  Condition() = default;
  Condition(const Condition&) = delete;
  Condition& operator=(const Condition&) = delete;

 private:
  template <class, detail::AnyDiscipline, class>
  friend class Monitor;
  detail::WaitQueue waiters_;
  [[no_unique_address]] detail::Checks::Binding monitor_{};
};

}  // namespace MESAGATE_MONITOR_LAYOUT

/// A condition that may be notified from outside the monitor. Notifies are remembered, and merge into one until a
/// waiter takes it; so of several consumers, the one that wakes should notify again if it leaves work behind.
/// It is a hint in every discipline: the waiter enters again like anyone else.
class NakedCondition {
 public:
  /// Lock-free, and safe in a signal handler. What the caller wrote before is visible to the thread that it wakes.
  void notify() noexcept { wakeup_.set(); }

  /// Waits outside any monitor. Ranks do not apply; real-time waiters wake by priority.
  Wake wait(const WaitOptions& options = {}) {
    this_process::check_abort();
    return detail::deliver(wakeup_.await(options));
  }

 private:
  template <class, detail::AnyDiscipline, class>
  friend class MESAGATE_MONITOR_LAYOUT::Monitor;
  detail::WakeSwitch wakeup_;
};

}  // namespace mesagate
