// Numbers the datagrams of each flow with `latency`, at the gateway where they enter the links. A flow that is not in
// the table begins a new series, so the table can be lost or cut short at any time without stalling a flow.
#pragma once

#include <list>
#include <map>

#include "drivers/link/order/stamp.hpp"

namespace mesagate::link::order {

class Numbering {
 public:
  /// For one more, the flow that has been idle longest is forgotten.
  static constexpr std::size_t kMaxFlows = 16384;
  /// Longer than any latency, so that a new series overtakes nothing of the old one.
  static constexpr std::chrono::seconds kIdleTime{20};
  /// How long a series is young, beyond its latency.
  static constexpr std::chrono::seconds kYouth{1};

  /// `seed` should be random, so that the series are not those of the binary before an upgrade.
  explicit Numbering(std::uint64_t seed) : last_series_(static_cast<std::uint32_t>(seed)) {}

  /// The place of the flow's next datagram, which leaves for this neighbour.
  Place next(const FlowKey& key, NeighbourId neighbour, Duration latency, Clock::time_point now);
  [[nodiscard]] std::size_t flows() const { return by_key_.size(); }

  [[nodiscard]] std::vector<OrderSnapshot> snapshot() const;
  void restore(const std::vector<OrderSnapshot>& flows, Clock::time_point now);

 private:
  struct Series {
    FlowKey key;
    NeighbourId neighbour{};
    std::uint32_t id = 0;
    std::uint32_t next = 0;
    Clock::time_point began{};
    Clock::time_point last_used{};
  };

  void forget_oldest();

  std::list<Series> by_use_;  // The one that has been idle longest comes first.
  std::map<FlowKey, std::list<Series>::iterator> by_key_;
  std::uint32_t last_series_;
};

}  // namespace mesagate::link::order
