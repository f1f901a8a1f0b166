// Who gets a monitor next, for each discipline. Each policy holds only what its own discipline needs.
#pragma once

#include <exception>

#include "discipline.hpp"
#include "hand_over_lock.hpp"

namespace mesagate::detail {

/// Signal-and-wait and signal-and-return: the waiter that was signalled, and otherwise anyone.
template <class Discipline>
class EntryPolicy : public HandOverLock {};

template <>
class EntryPolicy<SignalAndContinue> {
 public:
  void lock(Waiter* /*self*/) noexcept MESAGATE_UNANALYSED { lock_.lock(); }
  [[nodiscard]] bool try_lock() noexcept MESAGATE_UNANALYSED { return lock_.try_lock(); }
  void unlock() noexcept MESAGATE_UNANALYSED { lock_.unlock(); }

 private:
  PiLock lock_;
};

/// Signallers do not sleep in the urgent queue. They keep asking for the lock, which lends their priority to whoever
/// is inside, and cannot have it out of turn, because while the queue is not empty every holder names an heir.
template <>
class EntryPolicy<SignalAndUrgentWait> : public HandOverLock {
 public:
  void unlock() noexcept {
    if (Waiter* signaller = has_heir() ? nullptr : urgent.first()) {
      urgent.remove(*signaller);
      bequeath(*signaller);
    }
    HandOverLock::unlock();
  }

  WaitQueue urgent;
};

/// A waiter with a predicate, which other threads evaluate.
class Watcher : public Waiter {
 public:
  using Waiter::Waiter;

  /// A predicate that throws ends the wait, and the waiter gets the exception.
  bool is_satisfied() noexcept {
    try {
      return holds();
    } catch (...) {
      error = std::current_exception();
      return true;
    }
  }

  std::exception_ptr error;

 protected:
  ~Watcher() = default;

 private:
  virtual bool holds() = 0;
};

template <class Predicate>
class WatcherOf final : public Watcher {
 public:
  WatcherOf(const WaitOptions& options, Predicate& predicate) : Watcher(options), predicate_(predicate) {}

 private:
  bool holds() override { return predicate_(); }
  Predicate& predicate_;
};

template <>
class EntryPolicy<AutomaticSignal> : public HandOverLock {
 public:
  /// For the holder, who must unlock next.
  void choose_heir() noexcept {
    Waiter* waiter = watchers.first();
    while (waiter != nullptr && !static_cast<Watcher*>(waiter)->is_satisfied()) waiter = watchers.after(*waiter);
    if (waiter == nullptr) return;
    watchers.signal(*waiter);
    bequeath(*waiter);
  }

  WaitQueue watchers;
};

}  // namespace mesagate::detail
