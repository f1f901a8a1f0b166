#include "hand_over_lock.hpp"

namespace mesagate::detail {

/// On the stack of a thread that stands aside. It stays valid while the heir holds the lock, which its thread needs.
struct Bystander {
  FutexWord word;
  Bystander* next;
};

void HandOverLock::respect_heir(Waiter* self) noexcept MESAGATE_UNANALYSED {
  while (heir_ != nullptr && heir_ != self) {
    Bystander bystander{{heir_->thread}, heir_->bystanders};
    heir_->bystanders = &bystander;
    lock_.unlock();
    futex_lock_pi(bystander.word);
    lock_.lock();
  }  // NOLINT(clang-analyzer-core.StackAddressEscape): the heir has unlinked the node by now
  if (heir_ == nullptr) return;
  heir_ = nullptr;
  for (Bystander* one = std::exchange(self->bystanders, nullptr); one != nullptr; one = one->next) {
    // Relaxed, because the word guards no data: the bystander takes the lock next.
    std::uint32_t owner = self->thread;
    if (!one->word.compare_exchange_strong(owner, 0, std::memory_order_relaxed)) futex_unlock_pi(one->word);
  }
}

}  // namespace mesagate::detail
