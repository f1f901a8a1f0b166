// A lock that its holder can leave to a chosen heir, without losing priority inheritance on the way.
//
// The kernel's lock cannot change owner, so the holder names the heir and unlocks. Whoever else gets the lock first
// sees the name, touches nothing, and stands aside: it blocks on a fresh priority-inheritance word that bears the
// heir's thread id, and so hurries the heir along. The heir releases those words when it has the lock.
#pragma once

#include "pi_lock.hpp"
#include "wait_queue.hpp"

namespace mesagate::detail {

class HandOverLock {
 public:
  /// `self` is the caller's node if it may have been named heir.
  void lock(Waiter* self) noexcept MESAGATE_UNANALYSED {
    lock_.lock();
    if (heir_ != nullptr) respect_heir(self);
  }
  void unlock() noexcept MESAGATE_UNANALYSED { lock_.unlock(); }

  /// For the holder, who must unlock next. The heir must be awake, or have been woken.
  void bequeath(Waiter& heir) noexcept { heir_ = &heir; }
  [[nodiscard]] bool has_heir() const noexcept { return heir_ != nullptr; }

 private:
  void respect_heir(Waiter* self) noexcept;

  PiLock lock_;
  Waiter* heir_ = nullptr;
};

}  // namespace mesagate::detail
