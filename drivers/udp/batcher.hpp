// Packs what one reader receives into batches, one open batch for each lane. Small datagrams are copied side by side,
// which costs far less than the system call that read them, and lets a 64 KiB batch carry many. What finds no open
// batch with room is not copied: the buffer it was read into becomes the next batch.
//
// A reader normally stops when its lanes fall behind. That would hold up urgent datagrams which share its sockets
// with a flood, so while they are about, what a less urgent lane has no room for is dropped instead.
#pragma once

#include "net/batch_reader.hpp"
#include "packet/buffer_pool.hpp"
#include "packet/lane_picker.hpp"
#include "packet/packet_counters.hpp"

namespace mesagate {

class Batcher {
 public:
  /// Counts what it is given in the counters. Must outlive its batches.
  Batcher(DriverId driver, PoolCache& cache, PacketCounters& counters)
      : driver_(driver), cache_(cache), counters_(counters) {}

  /// Only while no batch is open.
  void set_lane_picker(LanePicker lane_picker) { lane_picker_ = std::move(lane_picker); }
  [[nodiscard]] std::uint8_t shard() const { return lane_picker_.shard; }
  [[nodiscard]] GatewayId self() const { return lane_picker_.lanes->self; }
  /// The time at which the next datagrams count as arrived.
  void set_time(Clock::time_point now) { now_ = now; }

  /// With its priority, the reader serves idle lanes itself when it delivers. With nothing, it wakes their processes.
  void serve_lanes_as(std::optional<Priority> reader) { reader_ = reader; }

  /// Adds the datagrams that lie in `buffer`, and may take the buffer.
  void add(const Datagram& description, const ReceivedTrain& train, BatchPtr& buffer);
  /// Adds a copy of the datagram. May wait for a buffer.
  void add(const Datagram& datagram) { add_copy(datagram, 1); }
  /// The same for one that the caller has held back, and has counted as received.
  void add_held(const Datagram& datagram) { add_copy(datagram, 0); }
  /// Whether its lane is far from having to shed. What has been held back should wait for that.
  [[nodiscard]] bool has_room_for(const Datagram& datagram) const;
  /// Delivers the batches being filled.
  void flush();
  /// Like flush(), but goes on filling for an outranked lane that is behind, so that only full batches make it shed.
  /// Call again soon while any batch is open.
  void end_round();

  [[nodiscard]] std::size_t open_batches() const { return open_.size(); }
  /// Whether this class has had traffic within the last second.
  [[nodiscard]] bool has_seen(TrafficClass traffic_class) const;
  [[nodiscard]] bool has_mixed_traffic() const;

 private:
  /// This reader's way into one lane.
  struct LaneQueue final : BatchOwner {
    void take_back(Batch& batch) noexcept override;

    BatchPtr open;  // the batch being filled
    TrafficClass traffic_class{};
    BatchOwner* source = nullptr;     // where its batches really come from
    std::atomic<std::size_t> out{0};  // how many of them have not come back
  };

  [[nodiscard]] bool is_outranked(TrafficClass traffic_class) const;
  /// Null if the datagrams must be shed.
  LaneQueue* queue_for(const Datagram& datagram, std::size_t count);
  void add_copy(const Datagram& datagram, std::size_t received);
  void begin(LaneQueue& queue, BatchPtr batch);
  void deliver(LaneQueue& queue);

  DriverId driver_;
  PoolCache& cache_;
  PacketCounters& counters_;
  LanePicker lane_picker_;
  std::array<LaneQueue, LaneId::kCount> queues_;
  std::vector<LaneQueue*> open_;
  std::optional<Priority> reader_;
  Clock::time_point now_;
  std::array<Clock::time_point, kClasses> seen_until_{};
};

}  // namespace mesagate
