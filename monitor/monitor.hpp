// A monitor owns its data. The only way to the data, and to waiting and signalling, is a scoped Entry.
//
//   struct Box { std::optional<int> item; Condition filled; };
//   Monitor<Box> box{"box"};
//
//   auto in = box.enter();
//   while (!in->item) in.wait(in->filled);
//
// An Entry belongs to the thread that made it. References into the data must not outlive it. A thread must not enter
// a monitor that it is in. A wait releases this monitor only, not those around it. Entry is not first come, first
// served. If the data has a member `bool invariant() const`, debug builds check it whenever the monitor is released.
//
// A thread must leave its monitors before it ends. A child of fork(2) must neither enter nor leave a monitor that any
// thread was in at the fork. Every build aborts with a message when it meets either case.
#pragma once

#include <concepts>
#include <mutex>
#include <utility>

#include "condition.hpp"
#include "entry_policy.hpp"
#include "gate.hpp"

namespace mesagate {
inline namespace MESAGATE_MONITOR_LAYOUT {

template <class Data, detail::AnyDiscipline Discipline, class Protocol>
class Monitor {
  static constexpr bool kContinues = std::same_as<Discipline, SignalAndContinue>;
  static constexpr bool kReturns = std::same_as<Discipline, SignalAndReturn>;
  static constexpr bool kAutomatic = std::same_as<Discipline, AutomaticSignal>;

 public:
  class [[nodiscard]] Entry {
   public:
    Entry(const Entry&) = delete;
    Entry& operator=(const Entry&) = delete;
    ~Entry() {
      if (is_inside()) leave("exit");
    }

    Data* operator->() const noexcept { return &monitor().data_; }
    Data& operator*() const noexcept { return monitor().data_; }

    /// Releases the monitor until a signal, the deadline, a stop request or an abort, and holds it again however the
    /// wait ends. A signal that chose this waiter wins over all the others; an abort then stays pending.
    Wake wait(Condition& condition, const WaitOptions& options = {}) requires(!kAutomatic) {
      this_process::check_abort();
      detail::Waiter waiter(options);
      return wait_in(waiters_of(condition), waiter, options);
    }

    Wake wait(NakedCondition& condition, const WaitOptions& options = {}) {
      this_process::check_abort();
      return detail::deliver(sleep(condition.wakeup_, nullptr, options));
    }

    /// Waits until `predicate()` holds, and gets the monitor in that very state. Other threads evaluate the predicate
    /// as they leave, so it must depend on the monitor's data alone, and change nothing.
    template <std::predicate Predicate>
    Wake await(Predicate predicate, const WaitOptions& options = {}) requires kAutomatic {
      this_process::check_abort();
      if (predicate()) return Wake::signalled;
      detail::WatcherOf<Predicate> watcher(options, predicate);
      const Wake wake = wait_in(monitor().entry_policy_.watchers, watcher, options);
      if (watcher.error) std::rethrow_exception(watcher.error);
      return wake;
    }

    [[nodiscard]] bool has_waiters(Condition& condition) const noexcept requires(!kAutomatic) {
      return !waiters_of(condition).empty();
    }

    /// Resumes the first waiter, as the discipline says. With no waiter it does nothing, and makes no system call.
    void signal(Condition& condition) & noexcept requires(!kAutomatic && !kReturns) {
      if (!wake_first(condition)) return;
      if constexpr (!kContinues) {
        detail::Waiter self;
        if constexpr (std::same_as<Discipline, SignalAndUrgentWait>) monitor_->entry_policy_.urgent.insert(self);
        monitor_->release("hand-over");
        monitor_->acquire(&self);
      }
    }

    /// Signal-and-return, written `std::move(in).signal(c)`. Leaves the monitor whether or not anyone waits. Any later
    /// use of the entry aborts the program, in every build.
    void signal(Condition& condition) && noexcept requires kReturns {
      leave(wake_first(condition) ? "hand-over" : "exit");
      monitor_ = nullptr;
    }

    /// Mesa's name for its signal.
    void notify(Condition& condition) noexcept requires kContinues { wake_first(condition); }

    void broadcast(Condition& condition) noexcept requires kContinues {
      while (wake_first(condition)) {
      }
    }

   private:
    friend Monitor;
    explicit Entry(Monitor& monitor) : monitor_(&monitor) {
      Protocol::raise();
      monitor.acquire(nullptr);
    }

    /// For a caller who has the lock already.
    Entry(Monitor& monitor, std::adopt_lock_t /*tag*/) noexcept : monitor_(&monitor) { monitor.checks_.entered(); }

    [[nodiscard]] bool is_inside() const noexcept { return !kReturns || monitor_ != nullptr; }

    [[nodiscard]] Monitor& monitor() const noexcept {
      if (!is_inside()) detail::fatal("an entry is used after signal-and-return has left its monitor");
      monitor_->checks_.require_inside();
      return *monitor_;
    }

    void leave(const char* moment) noexcept {
      monitor_->release(moment);
      wake_deferred();
      Protocol::lower();
    }

    void wake_deferred() noexcept {
      if (deferred_ != nullptr) detail::futex_wake(*std::exchange(deferred_, nullptr), 1);
    }

    [[nodiscard]] detail::WaitQueue& waiters_of(Condition& condition) const noexcept {
      monitor().checks_.require_own(condition.monitor_);
      return condition.waiters_;
    }

    bool wake_first(Condition& condition) noexcept {
      detail::WaitQueue& waiters = waiters_of(condition);
      detail::Waiter* waiter = waiters.first();
      if (waiter == nullptr) return false;
      // A waiter that is woken now would only block on the monitor, so the first is woken as we leave. A real-time one
      // cannot be left to that: if we were pre-empted after the unlock, it would have no way to lend us its priority.
      if (kContinues && deferred_ == nullptr && !waiter->is_realtime) {
        deferred_ = waiters.signal_without_waking(*waiter);
      } else {
        waiters.signal(*waiter);
      }
      if constexpr (!kContinues) monitor_->entry_policy_.bequeath(*waiter);
      return true;
    }

    // A waiter that gives up stays in the queue until it has the monitor again, so a signal cannot fall between.
    Wake wait_in(detail::WaitQueue& queue, detail::Waiter& waiter, const WaitOptions& options) {
      queue.insert(waiter);
      const auto outcome = sleep(waiter.wakeup, &waiter, options);
      if (waiter.signalled) return Wake::signalled;
      queue.remove(waiter);
      return detail::deliver(outcome);
    }

    detail::Outcome sleep(detail::WakeSwitch& wakeup, detail::Waiter* self, const WaitOptions& options) noexcept {
      monitor().release("wait");
      wake_deferred();
      const auto outcome = wakeup.await(options);
      monitor_->acquire(self);
      return outcome;
    }

    Monitor* monitor_;
    detail::FutexWord* deferred_ = nullptr;  // where a notified waiter still sleeps
  };

  /// The name appears in the reports of debug builds. The arguments go to the data's constructor.
  template <class... Arguments>
  explicit Monitor(std::string_view name, Arguments&&... arguments)
      : checks_(name), data_(std::forward<Arguments>(arguments)...) {}

  Entry enter() { return Entry(*this); }

  /// Calls `body(entry)` inside the monitor if nobody is in it, and returns whether it did. It never waits to enter, so
  /// it may be called in any order with other monitors.
  template <std::invocable<Entry&> Body>
  bool try_with(Body&& body) requires(kContinues&& std::same_as<Protocol, Inheritance>) {
    if (!entry_policy_.try_lock()) return false;
    Entry in(*this, std::adopt_lock);
    std::forward<Body>(body)(in);
    return true;
  }

  /// Calls `body(entry)` inside the monitor. If it throws, `restore(data)` gets to repair the invariant before the
  /// monitor is released and the exception goes on. This is Mesa's UNWIND handler.
  template <std::invocable<Entry&> Body, std::invocable<Data&> Restore>
  auto with(Body&& body, Restore&& restore) {
    Entry in(*this);
    try {
      return std::forward<Body>(body)(in);
    } catch (...) {
      if (in.is_inside()) std::forward<Restore>(restore)(data_);
      throw;
    }
  }

 private:
  void acquire(detail::Waiter* self) noexcept {
    checks_.entering();
    entry_policy_.lock(self);
    checks_.entered();
  }

  void release(const char* moment) noexcept {
    checks_.require_invariant(data_, moment);
    // While we still count as inside, because predicates reach the data through their own threads' entries.
    if constexpr (kAutomatic) entry_policy_.choose_heir();
    checks_.leaving();
    entry_policy_.unlock();
  }

  detail::EntryPolicy<Discipline> entry_policy_;
  [[no_unique_address]] detail::Checks checks_;
  Data data_;
};

}  // namespace MESAGATE_MONITOR_LAYOUT
}  // namespace mesagate
