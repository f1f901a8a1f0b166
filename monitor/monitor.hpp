// A monitor owns its data. The only way to the data, and to waiting and signalling, is a scoped Entry.
//
//   struct Box { std::optional<int> item; Condition filled; };
//   Monitor<Box> box{"box"};
//
//   auto in = box.enter();
//   while (!in->item) in.wait(in->filled);
//
// An Entry belongs to the thread that made it. References into the data must not outlive it. A thread must not enter
// a monitor that it is in. A wait releases this monitor only, not those around it.
#pragma once

#include <concepts>
#include <utility>

#include "pi_lock.hpp"
#include "process.hpp"
#include "wait_queue.hpp"

namespace mesagate {

/// A queue of waiting threads. Keep it in the data of the one monitor that it serves.
class Condition {
 public:
  Condition() = default;
  Condition(const Condition&) = delete;
  Condition& operator=(const Condition&) = delete;

 private:
  template <class>
  friend class Monitor;
  detail::WaitQueue waiters_;
};

/// A condition that may be notified from outside the monitor. A notify that finds no waiter is remembered, once.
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
  template <class>
  friend class Monitor;
  detail::WakeSwitch wakeup_;
};

template <class Data>
class Monitor {
 public:
  class [[nodiscard]] Entry {
   public:
    Entry(const Entry&) = delete;
    Entry& operator=(const Entry&) = delete;
    ~Entry() MESAGATE_UNANALYSED { monitor_.lock_.unlock(); }

    Data* operator->() const noexcept { return &monitor_.data_; }
    Data& operator*() const noexcept { return monitor_.data_; }

    Wake wait(Condition& condition, const WaitOptions& options = {}) {
      this_process::check_abort();
      detail::Waiter waiter(options);
      condition.waiters_.insert(waiter);
      const auto outcome = sleep(waiter.wakeup, options);
      if (waiter.signalled) return Wake::signalled;
      condition.waiters_.remove(waiter);
      return detail::deliver(outcome);
    }

    Wake wait(NakedCondition& condition, const WaitOptions& options = {}) {
      this_process::check_abort();
      return detail::deliver(sleep(condition.wakeup_, options));
    }

    void notify(Condition& condition) noexcept {
      if (auto* waiter = condition.waiters_.first()) condition.waiters_.signal(*waiter);
    }

    void broadcast(Condition& condition) noexcept {
      while (!condition.waiters_.empty()) notify(condition);
    }

   private:
    friend Monitor;
    explicit Entry(Monitor& monitor) MESAGATE_UNANALYSED : monitor_(monitor) { monitor_.lock_.lock(); }

    detail::Outcome sleep(detail::WakeSwitch& wakeup, const WaitOptions& options) noexcept MESAGATE_UNANALYSED {
      monitor_.lock_.unlock();
      const auto outcome = wakeup.await(options);
      monitor_.lock_.lock();
      return outcome;
    }

    Monitor& monitor_;
  };

  template <class... Arguments>
  explicit Monitor(const char* /*name*/, Arguments&&... arguments) : data_(std::forward<Arguments>(arguments)...) {}

  Entry enter() { return Entry(*this); }

 private:
  PiLock lock_;
  Data data_;
};

}  // namespace mesagate
