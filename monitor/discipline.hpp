// What a signal means, and how a monitor guards against priority inversion. Both are chosen at compile time.
#pragma once

#include <concepts>

#include "thread_state.hpp"

namespace mesagate {

/// Mesa. A signal is a hint: the signaller goes on, and the waiter enters again like anyone else and must look again.
struct SignalAndContinue {};
/// Hoare. The waiter gets the monitor at once, and the signaller gets it back before any newcomer.
struct SignalAndUrgentWait {};
/// The waiter gets the monitor at once, and the signaller enters again like anyone else.
struct SignalAndWait {};
/// Brinch Hansen. The waiter gets the monitor at once, and the signaller has left it.
struct SignalAndReturn {};
/// No conditions and no signals. Whoever leaves hands the monitor to the first waiter whose predicate holds.
struct AutomaticSignal {};

/// The holder runs at the priority of the most urgent thread that it keeps waiting. Costs nothing until then.
struct Inheritance {
  static void raise() noexcept {}
  static void lower() noexcept {}
};

/// The holder runs at SCHED_FIFO `Level` or above from entry to exit, waits included. Costs system calls on every
/// entry. Entering throws std::system_error without the privilege. Threads above the ceiling still lend their priority.
template <int Level>
struct Ceiling {
  static_assert(Level >= 1 && Level <= Priority::kHighestRealtime, "a ceiling is a SCHED_FIFO level, from 1 to 99");
  static void raise() { detail::ThreadState::current().enter_ceiling(Level); }
  static void lower() noexcept { detail::ThreadState::current().leave_ceiling(Level); }
};

namespace detail {

template <class Type, class... Choices>
concept OneOf = (std::same_as<Type, Choices> || ...);

template <class Type>
concept AnyDiscipline =
    OneOf<Type, SignalAndContinue, SignalAndUrgentWait, SignalAndWait, SignalAndReturn, AutomaticSignal>;

}  // namespace detail
}  // namespace mesagate
