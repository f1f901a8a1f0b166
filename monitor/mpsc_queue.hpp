// Kanodia's queue for many producers and one consumer ("Two Algorithms for Process Synchronization without Software
// Locks", section 2). Producers push onto a stack with one compare-and-swap. The consumer takes the whole stack and
// turns it round into a list of its own. A producer that stops at any instruction holds up nobody.
//
// The queue allocates nothing and owns nothing: items carry their own link, so the supply of items is its bound.
#pragma once

#include <atomic>
#include <concepts>
#include <utility>

namespace mesagate {

/// Derive items from this. An item may be in one queue at a time, and must stay alive while it is.
class QueueLink {
  template <std::derived_from<QueueLink>>
  friend class MpscQueue;
  QueueLink* link_ = nullptr;
};

template <std::derived_from<QueueLink> Item>
class MpscQueue {
 public:
  /// For any thread. True if the consumer had collected all earlier items. Waking it only then saves calls, but a
  /// producer that stalls before it does so delays the others' items too.
  bool push(Item& item) noexcept {
    QueueLink& node = item;
    // The old top is only stored, never followed, so it does no harm if it left and came back meanwhile.
    QueueLink* top = newest_.load(std::memory_order_relaxed);
    do {
      node.link_ = top;
      // Release publishes the item. Later pushes continue the release sequence, so one acquire covers the chain.
    } while (!newest_.compare_exchange_weak(top, &node, std::memory_order_release, std::memory_order_relaxed));
    return top == nullptr;
  }

  /// For one thread at a time. The oldest item, or null.
  Item* pop() noexcept {
    if (oldest_ == nullptr) collect();
    if (oldest_ == nullptr) return nullptr;
    return static_cast<Item*>(std::exchange(oldest_, oldest_->link_));
  }

 private:
  void collect() noexcept {
    if (newest_.load(std::memory_order_relaxed) == nullptr) return;
    QueueLink* node = newest_.exchange(nullptr, std::memory_order_acquire);
    while (node != nullptr) {
      QueueLink* older = std::exchange(node->link_, oldest_);
      oldest_ = std::exchange(node, older);
    }
  }

  alignas(64) std::atomic<QueueLink*> newest_{nullptr};
  alignas(64) QueueLink* oldest_ = nullptr;
};

}  // namespace mesagate
