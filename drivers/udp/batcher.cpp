#include "drivers/udp/batcher.hpp"

#include "drivers/capture.hpp"

namespace mesagate {
namespace {

// These count the batches that a lane has not given back yet, and matter only while a more urgent class has traffic.
// Beyond the first, half-full batches are held back. Beyond the second, which is about as much as a socket's buffer
// holds, datagrams are dropped.
constexpr std::size_t kBatchesBeforeHolding = 4;
constexpr std::size_t kBatchesBeforeShedding = 32;

}  // namespace

void Batcher::LaneQueue::take_back(Batch& batch) noexcept {
  out.fetch_sub(1, std::memory_order_relaxed);
  source->take_back(batch);
}

bool Batcher::has_seen(TrafficClass traffic_class) const {
  return now_ < seen_until_[static_cast<std::size_t>(traffic_class)];
}

bool Batcher::has_mixed_traffic() const {
  return std::count_if(seen_until_.begin(), seen_until_.end(), [this](auto until) { return now_ < until; }) > 1;
}

bool Batcher::is_outranked(TrafficClass traffic_class) const {
  return (traffic_class > TrafficClass::high && has_seen(TrafficClass::high)) ||
         (traffic_class > TrafficClass::normal && has_seen(TrafficClass::normal));
}

Batcher::LaneQueue* Batcher::queue_for(const Datagram& datagram, std::size_t count) {
  const LaneId lane = lane_picker_.lane_of(datagram);
  LaneQueue& queue = queues_[lane.index()];
  queue.traffic_class = lane.traffic_class;
  if (datagram.is_icmp_error()) return &queue;  // it is no traffic, so it is neither counted nor shed
  counters_.received.add(count);
  seen_until_[static_cast<std::size_t>(lane.traffic_class)] = now_ + std::chrono::seconds(1);
  if (queue.out.load(std::memory_order_relaxed) <= kBatchesBeforeShedding) return &queue;
  return is_outranked(lane.traffic_class) ? nullptr : &queue;
}

void Batcher::add(const Datagram& description, const ReceivedTrain& train, BatchPtr& buffer) {
  LaneQueue* queue = queue_for(description, train.count());
  if (queue == nullptr) {
    return counters_.drop(DropReason::overload, train.count(), description.remote, 0, [&](capture::Drop why) {
      capture::show_dropped_train(counters_.tap, counters_.tap.describe(driver_, description), train, buffer->space(),
                                  why);
    });
  }
  if (queue->open && queue->open->has_room(train.count(), train.size)) {
    std::copy_n(buffer->space().begin(), train.size, queue->open->space().begin());
  } else {
    begin(*queue, std::move(buffer));
  }
  train.for_each([&](std::size_t /*offset*/, std::size_t length) { queue->open->claim(description, length); });
}

bool Batcher::has_room_for(const Datagram& datagram) const {
  return queues_[lane_picker_.lane_of(datagram).index()].out.load(std::memory_order_relaxed) <
         kBatchesBeforeShedding / 2;
}

void Batcher::add_copy(const Datagram& datagram, std::size_t received) {
  LaneQueue* queue = queue_for(datagram, received);
  if (queue == nullptr) {
    return counters_.drop(DropReason::overload, 1, datagram.remote, 0, [&](capture::Drop why) {
      capture::Packet packet = counters_.tap.describe(driver_, datagram);
      packet.drop = why;
      counters_.tap.write(packet);
    });
  }
  if (!queue->open || !queue->open->has_room(1, datagram.payload.size())) {
    BatchPtr batch = cache_.try_take();
    if (!batch) flush();
    begin(*queue, batch ? std::move(batch) : cache_.take());
  }
  std::copy(datagram.payload.begin(), datagram.payload.end(), queue->open->space().begin());
  queue->open->claim(datagram, datagram.payload.size());
}

// The queue stands in as the batch's owner, so that it can count how many batches the lane still has.
void Batcher::begin(LaneQueue& queue, BatchPtr batch) {
  if (queue.open) {
    deliver(queue);
  } else {
    open_.push_back(&queue);
  }
  if (queue.source == nullptr) queue.source = batch->owner;
  batch->owner = &queue;
  batch->driver = driver_;
  batch->started = Clock::now();
  queue.out.fetch_add(1, std::memory_order_relaxed);
  queue.open = std::move(batch);
}

void Batcher::deliver(LaneQueue& queue) {
  Inbox& inbox = *lane_picker_.lanes->inboxes[static_cast<std::size_t>(&queue - queues_.data())];
  reader_ ? inbox.deliver_and_serve(std::move(queue.open), *reader_) : inbox.deliver(std::move(queue.open));
}

void Batcher::end_round() {
  std::erase_if(open_, [this](LaneQueue* queue) {
    if (is_outranked(queue->traffic_class) && queue->out.load(std::memory_order_relaxed) > kBatchesBeforeHolding)
      return false;
    deliver(*queue);
    return true;
  });
}

void Batcher::flush() {
  for (LaneQueue* queue : open_) deliver(*queue);
  open_.clear();
}

}  // namespace mesagate
