// Goodman's two fair locks ("Coordination of Parallel Processes in the Actor Model of Computation"), as Lockables.
//
// Both bound how often a waiter can be overtaken, which neither std::mutex nor a monitor does. Both pay for it:
// waiters spin and yield instead of sleeping, so they use CPU and lend no priority, and among SCHED_FIFO threads on
// one CPU they can wait for ever. Neither is recursive. Use them among time-shared threads, around short sections.
#pragma once

#include <atomic>

#include "condition.hpp"

namespace mesagate {

/// Each waiter raises a flag in a cell of its own. A regulator process walks round the cells and lets in those that
/// ask, so a waiter is overtaken at most once for each other cell. A thread that finds no free cell adds one, so
/// threads may join at any time. Every lock() is a round trip to the regulator, which sleeps only while nobody asks.
class CellLock {
 public:
  CellLock();
  CellLock(const CellLock&) = delete;
  CellLock& operator=(const CellLock&) = delete;
  ~CellLock();

  void lock();
  /// Fails if anyone holds the lock or waits for it.
  [[nodiscard]] bool try_lock() noexcept;
  void unlock() noexcept { taken_.store(false, std::memory_order_release); }

  /// The threads in lock() whose request stands.
  [[nodiscard]] int waiting() const noexcept { return waiting_.load(std::memory_order_acquire); }

 private:
  struct Cell;
  Cell& request();
  void regulate();

  std::atomic<Cell*> cells_{nullptr};
  std::atomic<int> waiting_{0};
  std::atomic<bool> taken_{false};
  NakedCondition requested_;
  Process<> regulator_;
};

/// Threads gather in an input chamber, pass the section one by one, and wait in an output chamber until the input
/// chamber is empty. So nobody passes twice while another waits, and the lock needs no more memory for more threads.
///
/// It follows that unlock() waits too. Release nested locks in the reverse order of taking them, or they deadlock. For
/// the same reason std::condition_variable_any, which unlocks under a mutex of its own, cannot be used with it. An
/// endless supply of new threads keeps the output chamber shut.
class TwoChamberLock {
 public:
  TwoChamberLock() = default;
  /// Waits for those still in the output chamber, so the last user may destroy the lock as soon as it has unlocked.
  ~TwoChamberLock();

  void lock() noexcept;
  /// Fails if anyone is in either chamber.
  [[nodiscard]] bool try_lock() noexcept;
  void unlock() noexcept;

  /// The threads in the input chamber, the holder included.
  [[nodiscard]] int entrants() const noexcept { return input_.load(); }

 private:
  bool pass_turnstile() noexcept;

  // Goodman's proof assumes one order of all accesses, so all are sequentially consistent.
  std::atomic<int> input_{0};
  std::atomic<int> output_{0};
  std::atomic<bool> taken_{false};
  std::atomic<bool> emptying_{false};
};

}  // namespace mesagate
