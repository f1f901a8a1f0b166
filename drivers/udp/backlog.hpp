// The datagrams that one full socket has not yet taken. Producers: the lanes. Consumer: the background process.
// Both hold the driver's monitor. It keeps copies, in at most four batches; when those are full the newest is refused.
#pragma once

#include <deque>
#include <vector>

#include "net/batch_writer.hpp"
#include "packet/buffer_pool.hpp"

namespace mesagate {

class Backlog {
 public:
  /// False if it does not fit. With `may_grow` false, no further batch is taken from the pool.
  bool push(const TxDatagram& message, BufferPool& pool, bool may_grow);

  /// Replaces `messages` with the oldest ones. They stay valid until pop().
  void peek(std::vector<TxDatagram>& messages);
  /// Removes `count` of those that peek() gave.
  void pop(std::size_t count);

  [[nodiscard]] bool empty() const { return queue_ == nullptr; }
  [[nodiscard]] std::size_t batches() const { return empty() ? 0 : queue_->batches.size(); }
  /// Whether it holds datagrams, and the socket has taken none since then.
  [[nodiscard]] bool is_stalled(Clock::time_point since) const { return !empty() && queue_->last_progress < since; }

 private:
  struct Queue {
    std::vector<BatchPtr> batches{};
    std::deque<Address> clients{};  // one for each datagram that is not done
    std::size_t done = 0;           // of the first batch
    Clock::time_point last_progress = Clock::now();
  };

  std::unique_ptr<Queue> queue_;  // Every session has a backlog and hardly any needs it, so an empty one is a pointer.
};

}  // namespace mesagate
