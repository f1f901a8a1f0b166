#include "thread_state.hpp"

#include <pthread.h>

namespace mesagate::detail {
namespace {

thread_local ThreadState* current_state = nullptr;

void forget_state(void* owner) noexcept {
  const std::unique_ptr<std::shared_ptr<ThreadState>> state(static_cast<std::shared_ptr<ThreadState>*>(owner));
  (*state)->end();
  current_state = nullptr;
}

// A pthread key is destroyed after all thread_local objects, and the main thread's not at all, so destructors of
// thread_local and static objects can still wait.
pthread_key_t state_key() noexcept {
  static const pthread_key_t key = [] {
    pthread_key_t made{};
    if (::pthread_key_create(&made, forget_state) != 0) fatal("no thread-specific key is left");
    return made;
  }();
  return key;
}

}  // namespace

ThreadState& ThreadState::current() {
  if (current_state == nullptr) adopt(std::make_shared<ThreadState>());
  return *current_state;
}

void ThreadState::adopt(std::shared_ptr<ThreadState> state) noexcept {
  current_state = state.get();
  {
    ThreadState& self = *state;
    const PiGuard guard(self.lock_);
    self.thread_ = thread_id();
  }
  ::pthread_setspecific(state_key(), std::make_unique<std::shared_ptr<ThreadState>>(std::move(state)).release());
}

void ThreadState::end() noexcept {
  const PiGuard guard(lock_);
  thread_ = 0;
}

void ThreadState::abort() noexcept {
  const PiGuard guard(lock_);
  abort_.store(true, std::memory_order_release);
  if (asleep_on_ != nullptr) asleep_on_->poke();
}

void ThreadState::sleeps_on(WakeSwitch* wakeup) noexcept {
  const PiGuard guard(lock_);
  asleep_on_ = wakeup;
}

std::error_code ThreadState::set_priority(Priority priority) noexcept {
  const PiGuard guard(lock_);
  if (thread_ == 0) return std::make_error_code(std::errc::no_such_process);
  return set_priority_of(thread_, priority);
}

Priority ThreadState::priority() noexcept { return priority_of(0); }

}  // namespace mesagate::detail
