// Kanodia's ASSIGN and RELEASE ("Two Algorithms for Process Synchronization without Software Locks", section 3.3):
// a lock-free set of free resources, numbered from 0, for any number of threads.
//
// Think of an endless array with a release position and an assign position, wound round a ring. Each cell holds a
// resource number and the lap in which it was written, which tells a fresh cell from a used one. Whoever finds the
// release position behind moves it on, so a thread that stops between its two steps holds up nobody. Resources come
// back in the order of their release. The 64-bit positions do not wrap in practice.
#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>
#include <optional>
#include <vector>

namespace mesagate {

class ResourceRing {
 public:
  enum class Initially : std::uint8_t { free, assigned };

  explicit ResourceRing(std::uint32_t resources, Initially initially = Initially::free)
      : cells_(std::bit_ceil(std::max<std::size_t>(resources, 1))), mask_(cells_.size() - 1) {
    if (initially == Initially::assigned) return;
    for (std::uint32_t resource = 0; resource < resources; ++resource) release(resource);
  }

  /// A free resource, or nothing if all were assigned at some moment during the call.
  std::optional<std::uint32_t> assign() noexcept {
    std::uint64_t position = assign_at_.load(std::memory_order_acquire);
    for (;;) {
      // Acquire pairs with the release that filled the cell, and brings its writes to the resource along.
      const std::uint64_t cell = cells_[position & mask_].load(std::memory_order_acquire);
      if (lap_of(cell) < lap_of(position)) return std::nullopt;
      // Acquire-release chains all assigners, so whoever overwrites this cell next lap comes after our read of it.
      if (assign_at_.compare_exchange_weak(position, position + 1, std::memory_order_acq_rel)) {
        return static_cast<std::uint32_t>(cell & mask_);
      }
    }
  }

  /// Gives back a resource that the caller holds. Releasing any other number corrupts the ring.
  void release(std::uint32_t resource) noexcept {
    for (bool stored = false; !stored;) {
      std::uint64_t position = release_at_.load(std::memory_order_acquire);
      auto& cell = cells_[position & mask_];
      std::uint64_t seen = cell.load(std::memory_order_acquire);
      stored = lap_of(seen) < lap_of(position) &&
               cell.compare_exchange_strong(seen, lap_of(position) | resource, std::memory_order_acq_rel);
      // The cell is filled now, by us or by another. Release keeps the position from running ahead of it.
      release_at_.compare_exchange_strong(position, position + 1, std::memory_order_acq_rel);
    }
  }

 private:
  [[nodiscard]] std::uint64_t lap_of(std::uint64_t word) const noexcept { return word & ~mask_; }

  std::vector<std::atomic<std::uint64_t>> cells_;
  std::uint64_t mask_;
  // Both start in lap 1, so the zeroed cells read as used.
  alignas(64) std::atomic<std::uint64_t> release_at_{mask_ + 1};
  alignas(64) std::atomic<std::uint64_t> assign_at_{mask_ + 1};
};

}  // namespace mesagate
