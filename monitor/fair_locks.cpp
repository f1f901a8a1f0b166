#include "fair_locks.hpp"

namespace mesagate {
namespace {

template <class Done>
void spin_until(Done done) noexcept {
  constexpr int kSpinsPerYield = 64;
  for (int spins = 1; !done(); spins = (spins + 1) % kSpinsPerYield) {
    detail::cpu_relax();
    if (spins == 0) std::this_thread::yield();
  }
}

}  // namespace

struct alignas(64) CellLock::Cell {
  enum class State : std::uint8_t { idle, requested, granted };
  std::atomic<State> state{State::requested};
  Cell* next = nullptr;  // fixed once the cell is in the list, which only grows
};

CellLock::CellLock() : regulator_(fork_service({.name = "lock regulator"}, [this] { regulate(); })) {}

CellLock::~CellLock() {
  regulator_ = {};
  for (std::unique_ptr<Cell> cell(cells_.load()); cell;) cell.reset(cell->next);
}

CellLock::Cell& CellLock::request() {
  for (Cell* cell = cells_.load(std::memory_order_acquire); cell != nullptr; cell = cell->next) {
    auto idle = Cell::State::idle;
    if (cell->state.compare_exchange_strong(idle, Cell::State::requested, std::memory_order_relaxed)) return *cell;
  }
  Cell& fresh = *std::make_unique<Cell>().release();
  // Release publishes the cell to those who walk the list.
  while (!cells_.compare_exchange_weak(fresh.next, &fresh, std::memory_order_release, std::memory_order_relaxed)) {
  }
  return fresh;
}

void CellLock::lock() {
  Cell& cell = request();
  waiting_.fetch_add(1, std::memory_order_release);
  requested_.notify();
  // The last holder released to the regulator, and the regulator to us.
  spin_until([&] { return cell.state.load(std::memory_order_acquire) == Cell::State::granted; });
  waiting_.fetch_sub(1, std::memory_order_release);
  cell.state.store(Cell::State::idle, std::memory_order_relaxed);
}

bool CellLock::try_lock() noexcept { return waiting() == 0 && !taken_.exchange(true, std::memory_order_acquire); }

void CellLock::regulate() {
  for (;;) {
    requested_.wait();
    for (Cell* cell = cells_.load(std::memory_order_acquire); cell != nullptr; cell = cell->next) {
      if (cell->state.load(std::memory_order_relaxed) != Cell::State::requested) continue;
      spin_until([&] { return !taken_.exchange(true, std::memory_order_acquire); });
      cell->state.store(Cell::State::granted, std::memory_order_release);
    }
  }
}

TwoChamberLock::~TwoChamberLock() {
  spin_until([this] { return !emptying_.load(); });
}

// Test-and-set is an exchange here. Built from adding and subtracting one, it would race with the store that frees it.
bool TwoChamberLock::pass_turnstile() noexcept {
  if (taken_.load() || taken_.exchange(true)) return false;
  if (!emptying_.load()) return true;
  taken_.store(false);
  return false;
}

void TwoChamberLock::lock() noexcept {
  input_.fetch_add(1);
  spin_until([this] { return pass_turnstile(); });
}

// The turnstile comes first, because an entrant that has been counted cannot withdraw.
bool TwoChamberLock::try_lock() noexcept {
  if (!pass_turnstile()) return false;
  int nobody = 0;
  if (input_.compare_exchange_strong(nobody, 1)) return true;
  taken_.store(false);
  return false;
}

void TwoChamberLock::unlock() noexcept {
  output_.fetch_add(1);
  if (input_.fetch_sub(1) == 1) emptying_.store(true);
  taken_.store(false);
  spin_until([this] { return emptying_.load(); });
  if (output_.fetch_sub(1) == 1) emptying_.store(false);
}

}  // namespace mesagate
