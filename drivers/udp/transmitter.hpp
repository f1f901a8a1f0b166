// The data of a driver's monitor: its open sockets, and everything about sending on them.
#pragma once

#include <unordered_map>

#include "drivers/interface_driver.hpp"
#include "drivers/udp/arp_guard.hpp"
#include "drivers/udp/socket_entry.hpp"
#include "drivers/udp/spare_sockets.hpp"

namespace mesagate {

class Transmitter {
 public:
  Transmitter(const DriverContext& context, DriverId driver, bool is_link)
      : pool_(context.pool),
        gso_(context.gso),
        is_link_(is_link),
        counters_(context.log, capture::TapPoint(context.tap.get(), driver)) {}

  using Listeners = std::unordered_map<std::uint16_t, SocketEntryPtr>;  // by port
  using Upstreams = std::unordered_map<UpstreamId, SocketEntryPtr>;
  [[nodiscard]] const Listeners& listeners() const { return listeners_; }
  [[nodiscard]] const Upstreams& upstreams() const { return upstreams_; }
  [[nodiscard]] SocketEntry* find(UpstreamId upstream) const;

  /// For an inherited socket, `earlier_drops` is all that the kernel has ever dropped from it.
  void add(SocketEntryPtr entry, std::uint32_t earlier_drops);
  /// Of the open sockets. Only while nothing reads them.
  [[nodiscard]] std::uint64_t counted_kernel_drops() const;
  /// What was still queued on it is dropped.
  SocketEntryPtr remove(SocketEntry& entry);

  void send(TxBatch& batch, std::vector<RouteFailure>& route_failures);
  /// Sends what the socket takes now, and queues the rest.
  void transmit(SocketEntry& entry, std::span<const TxDatagram> messages);

  /// Has each IPv6 upstream socket check its local address before it next sends.
  void follow_addresses(std::shared_ptr<const LocalAddresses> addresses);

  /// While a listener's send buffer is congested, update_arp_guard() must be called every ArpGuard::kPeriod.
  [[nodiscard]] bool is_congested() const { return arp_guard_.is_active(); }
  void update_arp_guard(UnresolvedAddresses unresolved);
  [[nodiscard]] bool needs_background() const { return !blocked_.empty() || is_congested(); }

  /// The sockets that have a backlog.
  [[nodiscard]] const std::vector<SocketEntry*>& blocked() const { return blocked_; }
  /// Sends what it can of each backlog, and gives up on those that have not moved since `stalled_since`.
  void retry(Clock::time_point stalled_since);

  [[nodiscard]] PacketStats stats() const;

  SpareSockets spares;
  bool sweeps_spares = false;  // whether the background process knows that there are some

  Condition blockage;   // needs_background() holds, or there are spare sockets to sweep
  Condition clearance;  // no socket has a backlog

 private:
  /// Messages for one socket.
  struct SocketRun {
    SocketEntry* entry = nullptr;
    const Egress* egress = nullptr;
    std::span<const TxDatagram> messages{};  // empty once they are sent
  };

  void find_sockets(TxBatch& batch);
  void join_runs_of_one_socket();
  void send_via_uring();
  [[nodiscard]] SocketEntry* entry_for(const Egress& egress) const;
  /// Returns how many messages were sent or dropped before the socket was full.
  std::size_t write(SocketEntry& entry, std::span<const TxDatagram> messages);
  std::size_t write_alike(SocketEntry& entry, std::span<const TxDatagram> messages);
  void count_sent(const SocketEntry& entry, std::span<const TxDatagram> messages);
  void drop(const SocketEntry& entry, std::span<const TxDatagram> messages, DropReason reason, int error = 0);
  /// Returns 0, or why the upstream socket cannot send from an address that works.
  int renew_source(SocketEntry& upstream, const Address& host);
  std::span<const TxDatagram> without_unresolved(const SocketEntry& entry, std::span<const TxDatagram> messages);
  void enqueue(SocketEntry& entry, std::span<const TxDatagram> messages);
  void drain_backlog(SocketEntry& entry);
  void discard_backlog(SocketEntry& entry, DropReason reason);
  void dequeue(SocketEntry& entry, std::span<const TxDatagram> messages);

  BufferPool& pool_;
  std::shared_ptr<const std::atomic<bool>> gso_;  // it publishes nothing else, so it is read relaxed
  bool is_link_;
  PacketCounters counters_;
  Listeners listeners_;
  Upstreams upstreams_;
  std::vector<SocketEntry*> blocked_;
  std::uint64_t queued_ = 0;
  std::size_t backlog_batches_ = 0;
  std::shared_ptr<const LocalAddresses> addresses_;
  ArpGuard arp_guard_;
  std::set<std::uint16_t> congested_ports_;

  // Scratch space, kept so that sending allocates nothing.
  std::vector<SocketRun> runs_;
  std::vector<TxDatagram> reordered_;
  std::vector<TxDatagram> retries_;
  std::vector<TxDatagram> admitted_;
  BatchWriter writer_;
  IoUring ring_;
};

}  // namespace mesagate
