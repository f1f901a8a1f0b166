// Where drivers leave batches for a lane. Producers: any interrupt processes. Consumer: the lane's process.
// The buffer pool is its bound: a reader with no batch to fill stops reading.
#pragma once

#include "monitor/monitor.hpp"
#include "packet/batch.hpp"

namespace mesagate {

class Inbox {
 public:
  /// Never waits. It notifies every time, so that a producer that stalls in between keeps no other's batch waiting.
  void deliver(BatchPtr batch) noexcept {
    queue_.push(*batch.release());
    arrival_.notify();
  }

  BatchPtr collect() noexcept { return BatchPtr(queue_.pop()); }

  /// Notified when a batch arrives.
  NakedCondition& arrival() noexcept { return arrival_; }

 private:
  MpscQueue<Batch> queue_;
  NakedCondition arrival_;
};

}  // namespace mesagate
