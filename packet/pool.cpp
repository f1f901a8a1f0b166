#include "packet/pool.hpp"

namespace mesagate {

Pool::Pool(std::uint64_t bytes)
    : batches_(bytes / sizeof(Batch)),
      free_(static_cast<std::uint32_t>(batches_.size()), ResourceRing::Initially::assigned) {}

BatchPtr Pool::try_take() {
  // Counting first bounds the batches ever made: if the ring is then empty, each batch has a holder who has counted.
  if (in_use_.fetch_add(1, std::memory_order_acquire) >= capacity()) {
    in_use_.fetch_sub(1, std::memory_order_relaxed);
    return nullptr;
  }
  auto number = free_.assign();
  if (!number) {
    number = made_.fetch_add(1, std::memory_order_relaxed);
    batches_[*number] = std::make_unique<Batch>(*number);
  }
  batches_[*number]->lender = this;
  return BatchPtr(batches_[*number].get());
}

void Pool::take_back(Batch& batch) noexcept {
  free_.release(batch.number);
  in_use_.fetch_sub(1, std::memory_order_release);
}

Share::Share(Pool& pool) : pool_(pool) {
  for (std::uint32_t number = 0; number < kReserve; ++number) reserve_.push_back(std::make_unique<Batch>(number));
  pool_.in_use_.fetch_add(kReserve, std::memory_order_relaxed);
}

Share::~Share() { pool_.in_use_.fetch_sub(kReserve, std::memory_order_relaxed); }

BatchPtr Share::try_take() {
  const auto number = free_.assign();
  return number ? lend(reserve_[*number].get()) : try_borrow();
}

BatchPtr Share::take() {
  for (;;) {
    if (BatchPtr batch = try_take()) return batch;
    returned_.wait();
  }
}

BatchPtr Share::try_borrow() { return lend(pool_.try_take().release()); }

BatchPtr Share::lend(Batch* batch) {
  if (batch == nullptr) return nullptr;
  batch->lender = this;
  held_.fetch_add(1, std::memory_order_relaxed);
  return BatchPtr(batch);
}

void Share::await_at_most(std::size_t most) {
  while (held_.load(std::memory_order_acquire) > most) returned_.wait();
}

void Share::take_back(Batch& batch) noexcept {
  if (batch.number < kReserve && reserve_[batch.number].get() == &batch) {
    free_.release(batch.number);
  } else {
    pool_.take_back(batch);
  }
  held_.fetch_sub(1, std::memory_order_release);
  returned_.notify();
}

}  // namespace mesagate
