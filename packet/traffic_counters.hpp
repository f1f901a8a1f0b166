// What has passed one route, host or link. Any thread may count and read, so count a run of datagrams at a time.
#pragma once

#include <atomic>
#include <cstdint>

namespace mesagate {

struct Volume {
  friend bool operator==(const Volume&, const Volume&) = default;
  void add(std::size_t size) {
    ++packets;
    bytes += size;
  }
  std::uint64_t packets = 0;
  std::uint64_t bytes = 0;
};

class VolumeCounter {
 public:
  void add(Volume volume) noexcept {
    packets_.fetch_add(volume.packets, std::memory_order_relaxed);
    bytes_.fetch_add(volume.bytes, std::memory_order_relaxed);
  }
  [[nodiscard]] Volume read() const noexcept {
    return {packets_.load(std::memory_order_relaxed), bytes_.load(std::memory_order_relaxed)};
  }

 private:
  std::atomic<std::uint64_t> packets_{0};
  std::atomic<std::uint64_t> bytes_{0};
};

struct TrafficStats {
  friend bool operator==(const TrafficStats&, const TrafficStats&) = default;
  friend TrafficStats operator+(const TrafficStats& one, const TrafficStats& other) {
    return {{one.out.packets + other.out.packets, one.out.bytes + other.out.bytes},
            {one.in.packets + other.in.packets, one.in.bytes + other.in.bytes},
            one.repaired + other.repaired,
            one.retransmitted + other.retransmitted,
            one.marked + other.marked};
  }

  Volume out;
  Volume in;
  std::uint64_t repaired = 0;
  std::uint64_t retransmitted = 0;
  std::uint64_t marked = 0;
};

struct TrafficCounters {
  void add(const TrafficStats& stats) noexcept {
    out.add(stats.out);
    in.add(stats.in);
    repaired.fetch_add(stats.repaired, std::memory_order_relaxed);
    retransmitted.fetch_add(stats.retransmitted, std::memory_order_relaxed);
    marked.fetch_add(stats.marked, std::memory_order_relaxed);
  }
  [[nodiscard]] TrafficStats read() const noexcept {
    return {out.read(), in.read(), repaired.load(std::memory_order_relaxed),
            retransmitted.load(std::memory_order_relaxed), marked.load(std::memory_order_relaxed)};
  }

  VolumeCounter out;  // towards the hosts, or the neighbour
  VolumeCounter in;
  std::atomic<std::uint64_t> repaired{0};       // those of a link's `in` that were rebuilt from parity
  std::atomic<std::uint64_t> retransmitted{0};  // those that arrived only when they were sent again
  std::atomic<std::uint64_t> marked{0};         // those of its `out` that its queue has marked with ECN
};

}  // namespace mesagate
