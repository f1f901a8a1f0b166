// Puts each flow with `latency` in order, at the last gateway of its way. A datagram with no gap before it goes to the
// batcher at once. One behind a gap is held until the gap is filled or its own deadline has come, and what is still
// missing then is counted as `late`. Only a link's interrupt process uses this, or an upgrade while that is stopped.
//
// Each neighbour with an identity has a share of its own, so it cannot touch the flows that come through another. When
// the flows or the held bytes reach their bound, the largest share gives way, and its datagrams are delivered early.
#pragma once

#include <list>
#include <map>
#include <set>
#include <tuple>

#include "drivers/link/order/stamp.hpp"
#include "drivers/link/snapshot.hpp"
#include "drivers/udp/batcher.hpp"

namespace mesagate::link::order {

class Resequencer {
 public:
  static constexpr std::size_t kMaxFlows = 16384;
  static constexpr std::size_t kMaxHeldBytes = 16U << 20U;
  /// What a held datagram costs beside its bytes.
  static constexpr std::size_t kBytesPerEntry = 256;
  /// A longer jump in the numbers is neither waited for nor counted.
  static constexpr std::uint32_t kMaxGap = 65536;
  static constexpr std::chrono::seconds kIdleTime{60};
  /// How long a run waits when its lane has no room for more of it.
  static constexpr std::chrono::milliseconds kRetryTime{1};

  /// Held and missing datagrams are counted as received here, and all others by the batcher.
  explicit Resequencer(PacketCounters& counters) : counters_(counters) {}

  void add(const Datagram& datagram, const FlowKey& flow_key, const Stamp& stamp, Clock::time_point now,
           Batcher& batcher);
  /// Returns when to be called again at the latest. Idle flows are forgotten here, but set no timer.
  Clock::time_point advance(Clock::time_point now, Batcher& batcher);
  /// Gives up every gap. The flows stay known.
  void release_all(Batcher& batcher);

  /// For any thread.
  [[nodiscard]] std::uint64_t held_datagrams() const { return held_datagrams_.load(std::memory_order_relaxed); }
  [[nodiscard]] std::size_t held_bytes() const { return held_bytes_; }
  [[nodiscard]] std::size_t flows() const { return by_key_.size(); }

  /// Only while nothing is held.
  [[nodiscard]] std::vector<OrderSnapshot> snapshot() const;
  void restore(const std::vector<OrderSnapshot>& flows, Clock::time_point now);

 private:
  /// A Place's number, without the wrapping.
  using Number = std::int64_t;
  struct Share;

  struct Key {
    friend auto operator<=>(const Key&, const Key&) = default;  // NOLINT(*-use-nullptr)
    NeighbourId sender{};
    FlowKey flow;
    std::uint32_t series = 0;
  };
  struct Held {
    Datagram datagram;
    Blob bytes;
    Clock::time_point due;
  };
  struct Flow {
    Key key;
    Share* share = nullptr;
    Number first = 0;       // Those before it were never waited for, and so have not been counted.
    Number next = 0;        // All from `first` up to here have been delivered or given up.
    Number waits_from = 0;  // Gaps before it are not waited for any longer.
    Clock::time_point last_used{};
    std::map<Number, Held> held{};
  };
  using Timer = std::tuple<Clock::time_point, Flow*, Number>;
  struct Share {
    std::list<Flow> flows;   // The one that has been idle longest comes first.
    std::set<Timer> timers;  // Each flow that holds anything has at least one.
    std::size_t held_bytes = 0;
  };

  Flow& find_or_begin(const Key& key, const Place& place, Clock::time_point now, Batcher& batcher);
  Flow& begin(const Key& key, Number next, Clock::time_point now);
  void hold(Flow& flow, Number number, const Datagram& datagram, Clock::time_point deadline);
  /// Delivers what waits for nothing. With a `retry` time, it stops where the lane has no room, and goes on then.
  void release(Flow& flow, Batcher& batcher, std::optional<Clock::time_point> retry);
  void release_all_of(Flow& flow, Batcher& batcher);
  void fire_first_timer(Share& share, Batcher& batcher, std::optional<Clock::time_point> retry);
  void forget_oldest(Share& share, Batcher& batcher);
  void forget_idle(Clock::time_point now, Batcher& batcher);
  Share& largest_share(std::size_t (*size_of)(const Share&));

  PacketCounters& counters_;
  std::map<NeighbourId, Share> shares_;
  std::map<Key, std::list<Flow>::iterator> by_key_;
  std::size_t held_bytes_ = 0;
  std::atomic<std::uint64_t> held_datagrams_{0};
  Clock::time_point next_sweep_;
};

}  // namespace mesagate::link::order
