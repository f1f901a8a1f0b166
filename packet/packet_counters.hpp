// Counts of datagrams, and the reasons for dropping them. Counters are live, and stats are a snapshot of them.
// At rest, received + copied = forwarded + queued + all of dropped.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <string_view>

#include "base/address.hpp"
#include "log/log.hpp"
#include "packet/capture/tap_point.hpp"
#include "packet/dropped_sources.hpp"

namespace mesagate {

/// Has one writer at a time, so counting needs no locked instruction. Any thread may read it.
class Counter {
 public:
  void add(std::uint64_t amount = 1) noexcept { value_.store(value() + amount, std::memory_order_relaxed); }
  [[nodiscard]] std::uint64_t value() const noexcept { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::uint64_t> value_{0};
};

enum class DropReason : std::uint8_t {
  no_route,
  no_host,
  loop,
  session_limit,
  descriptor_limit,
  socket_error,
  no_session,
  unwanted_reply,
  too_large,
  unreachable,
  send_error,
  send_queue_full,
  send_timeout,
  rate_limit,
  echo,
  overload,
  no_path,
  not_exported,
  hop_limit,
  unauthenticated,
  replayed,
  malformed,
  reassembly,
  link_limit,
  unknown_connection,
  closed,
  denied,
  not_a_query,
  max_sessions,
  bandwidth,
  amplification,
  queue_delay,
  queue_full,
  late,
};
inline constexpr std::size_t kDropReasons = static_cast<std::size_t>(DropReason::late) + 1;

/// The reason's name in status and metrics.
std::string_view name_of(DropReason reason);

/// A reading of one or more sets of counters.
struct PacketStats {
  friend bool operator==(const PacketStats&, const PacketStats&) = default;
  PacketStats& operator+=(const PacketStats& other);
  [[nodiscard]] std::uint64_t dropped_for(DropReason reason) const {
    return dropped.at(static_cast<std::size_t>(reason));
  }
  [[nodiscard]] std::uint64_t all_dropped() const;

  std::uint64_t received = 0;
  std::uint64_t copied = 0;
  std::uint64_t forwarded = 0;
  std::uint64_t queued = 0;
  std::uint64_t lost_in_kernel = 0;
  std::array<std::uint64_t, kDropReasons> dropped{};
  std::uint64_t offloaded = 0;  // those of `received` and `forwarded` that the kernel carried
  MostDropped most_dropped{};   // an upgrade does not keep it
};

/// The counts of one process or monitor, which alone writes them.
class PacketCounters {
 public:
  explicit PacketCounters(Log& log, capture::TapPoint point = capture::TapPoint()) : tap(std::move(point)), log_(log) {}

  // The one way to drop datagrams. Each of these counts them, shows them to the captures, and now and then logs why.
  // `peer` is their source or destination, and `error` the errno behind the drop, if there is one.
  /// For datagrams of the batch that a lane has in hand.
  void drop(DropReason reason, std::span<const Datagram> datagrams, const Address& peer, int error = 0) {
    count_drop(reason, datagrams.size(), peer, error);
    tap.mark(datagrams, {reason, error});
  }
  void drop(DropReason reason, const Datagram& datagram, const Address& peer) { drop(reason, {&datagram, 1}, peer); }
  /// For all others whose bytes are at hand. While a capture runs, `show(drop)` must write them to the tap.
  void drop(DropReason reason, std::uint64_t count, const Address& peer, int error, auto show) {
    count_drop(reason, count, peer, error);
    if (count != 0 && tap.is_on()) show(capture::Drop{reason, error});
  }
  /// For those whose bytes are gone, which captures count as skipped.
  void drop(DropReason reason, std::uint64_t count, const Address& peer, int error = 0) {
    drop(reason, count, peer, error, [&](capture::Drop /*drop*/) { tap.skip(count); });
  }

  /// For what is dropped before it has been counted as received.
  void refuse(DropReason reason, std::uint64_t count, const Address& peer) {
    received.add(count);
    drop(reason, count, peer);
  }

  [[nodiscard]] PacketStats read() const;

  Counter received;
  Counter copied;
  Counter forwarded;
  Counter lost_in_kernel;
  capture::TapPoint tap;

 private:
  void count_drop(DropReason reason, std::uint64_t count, const Address& peer, int error);

  Log& log_;
  std::array<Counter, kDropReasons> dropped_;
  DroppedSources sources_;
  std::array<std::int64_t, kDropReasons> quiet_until_{};  // in seconds of the coarse monotonic clock
};

}  // namespace mesagate
