// The drivers as one lane sees them. Datagrams are gathered for each driver, so that a batch enters each driver's
// monitor once.
#pragma once

#include <unordered_map>
#include <vector>

#include "drivers/driver.hpp"

namespace mesagate {

class TxQueues {
 public:
  void attach(DriverId id, Driver& driver) { queues_[id].driver = &driver; }
  void detach(DriverId id) { queues_.erase(id); }

  /// Null if a reload has removed the driver.
  [[nodiscard]] Driver* driver(DriverId id) const {
    const auto found = queues_.find(id);
    return found == queues_.end() ? nullptr : found->second.driver;
  }
  /// Null also if the driver has no upstream sockets.
  [[nodiscard]] UpstreamSockets* upstream_sockets(DriverId id) const {
    Driver* found = driver(id);
    return found == nullptr ? nullptr : found->upstream_sockets();
  }

  /// Where to put datagrams for this driver until flush(), or null if there is no such driver.
  TxBatch* batch_for(DriverId id) {
    const auto found = queues_.find(id);
    if (found == queues_.end()) return nullptr;
    Queue& queue = found->second;
    if (!queue.in_use) in_use_.push_back(&queue);
    queue.in_use = true;
    return &queue.batch;
  }

  /// Sends everything, and returns the route failures that the sends met.
  std::span<const RouteFailure> flush() {
    route_failures_.clear();
    for (Queue* queue : in_use_) {
      if (!queue->batch.runs().empty()) queue->driver->send(queue->batch, route_failures_);
      queue->batch.clear();
      queue->in_use = false;
    }
    in_use_.clear();
    return route_failures_;
  }

 private:
  struct Queue {
    Driver* driver = nullptr;
    TxBatch batch;
    bool in_use = false;
  };

  std::unordered_map<DriverId, Queue> queues_;
  std::vector<Queue*> in_use_;
  std::vector<RouteFailure> route_failures_;
};

}  // namespace mesagate
