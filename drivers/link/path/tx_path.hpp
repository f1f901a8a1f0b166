// What the transmit monitor needs to send on a path. The control process gives it a new copy whenever anything changes.
#pragma once

#include "drivers/link/bandwidth_limit.hpp"
#include "drivers/link/carrier.hpp"
#include "drivers/link/rate/departures.hpp"
#include "drivers/link/session_keys.hpp"
#include "monitor/monitor.hpp"

namespace mesagate::link {

struct TxPath {
  friend bool operator==(const TxPath&, const TxPath&) = default;

  /// Encrypts the frames in place, and charges the limits for them.
  void seal_and_send(std::span<const DataFrame> frames, std::uint8_t dscp) const;

  /// Visits the limits that have a rate just now.
  void for_each_limit(auto visit) const {
    for (BandwidthLimit* limit : {line_limit.get(), path_limit.get()}) {
      if (limit != nullptr && limit->bits_per_second.load(std::memory_order_relaxed) != 0) visit(*limit);
    }
  }
  /// That of the tighter limit, or 0 if there is none.
  [[nodiscard]] std::uint64_t bits_per_second() const;
  /// How far the path has sent ahead of its limits. Users' datagrams wait until this is 0.
  [[nodiscard]] Duration debt(Clock::time_point now) const;

  SessionKeysPtr keys;
  Carrier* carrier = nullptr;
  PeerEndpoint endpoint;
  std::size_t frame_bytes = 0;
  /// From 0 to 1, in steps of 0.001. Both are 0 without `path_hellos`.
  double loss_out = 0;
  double loss_in = 0;
  /// In whole milliseconds, rounded up. It is 0 until it has been measured.
  Duration round_trip{};
  /// Our line's `out`, which all paths on that line share, and this path's own limit. Both are null without
  /// `bandwidth`.
  std::shared_ptr<BandwidthLimit> line_limit{};
  std::shared_ptr<BandwidthLimit> path_limit{};
  /// Null unless the path's rate is automatic.
  std::shared_ptr<Monitor<rate::Departures>> departures{};
};

}  // namespace mesagate::link
