// A driver's interrupt process. Each round it gives every ready socket one turn, packs what it reads into batches,
// and hands them over with a lock-free push and a naked notify. It never waits for a lane's monitor. But if it finds
// that free and has nothing else to do, it enters and forwards the batch itself.
//
// When the lane falls behind, it stops reading rather than read and throw away; the kernel then does the dropping.
#pragma once

#include <sys/epoll.h>

#include "base/event_fd.hpp"
#include "drivers/interface_driver.hpp"
#include "drivers/udp/batcher.hpp"
#include "drivers/udp/rx_coalescer.hpp"
#include "drivers/udp/socket_entry.hpp"

namespace mesagate {

/// Stands between the sockets and the batcher where what arrives must be decoded first, as on a link.
class RxDecoder {
 public:
  virtual void accept(const ReceivedTrain& train, std::span<std::uint8_t> bytes, Batcher& batcher) = 0;
  /// Called after each round. Returns when to be called again at the latest.
  virtual Clock::time_point on_tick(Clock::time_point now, Batcher& batcher) = 0;
  /// Called after the last round. Nothing may be held back any longer.
  virtual void on_stop(Batcher& batcher) = 0;

 protected:
  ~RxDecoder() = default;
};

class Receiver {
 public:
  Receiver(const DriverContext& context, DriverId driver, RxDecoder* decoder);
  Receiver(const Receiver&) = delete;
  Receiver& operator=(const Receiver&) = delete;
  ~Receiver();

  // For any thread.
  /// Returns 0 or an errno. The entry must live until it is retired or the process has stopped.
  [[nodiscard]] int watch(SocketEntry& entry) { return set_events(EPOLL_CTL_ADD, entry, EPOLLIN); }
  /// The same in two steps, of which only the first can fail. Nothing is read before the second.
  [[nodiscard]] int prepare_watch(SocketEntry& listener) { return set_events(EPOLL_CTL_ADD, listener, 0); }
  void begin_watch(SocketEntry& listener) { static_cast<void>(set_events(EPOLL_CTL_MOD, listener, EPOLLIN)); }
  void unwatch(const SocketEntry& entry) const;
  /// The process reads what is left in the socket, and closes it.
  void retire(SocketEntryPtr entry);
  /// Closes the socket here and now, unless the process is reading it.
  void discard(SocketEntryPtr entry);
  void wake() const { wakeup_.ring(); }
  [[nodiscard]] PacketStats stats() const { return counters_.read(); }

  // For the driver's owner.
  InterfaceDriver::Start prepare_start(ProcessOptions options);
  void stop(Clock::time_point drain_until);

 private:
  void run();
  /// False if no socket was ready within the timeout.
  bool round(int timeout);
  /// False if the socket has run dry.
  bool take_turn(SocketEntry& entry);
  /// The same, for the only socket that is ready.
  bool take_only_turn(SocketEntry& entry);
  /// Gives all of them a turn. False if all have run dry.
  bool take_turns(std::span<SocketEntry*> entries);
  void share_work(bool has_more_to_read);
  bool read_via_uring(std::span<SocketEntry* const> entries);
  std::size_t refill_buffers();
  void keep_buffers(std::size_t count);
  void accept(const SocketEntry& entry, const ReceivedTrain& train, BatchPtr& buffer);
  void refuse(const SocketEntry& entry, const ReceivedTrain& train, Bytes bytes, DropReason reason);
  void count_kernel_drops(SocketEntry& entry);
  void close_retired();
  void read_errors(const SocketEntry& entry);
  [[nodiscard]] int set_events(int operation, SocketEntry& entry, std::uint32_t events) const;

  BufferPool& pool_;
  RxDecoder* decoder_;
  Descriptor poller_;
  EventFd wakeup_;
  MpscQueue<SocketEntry> retired_;  // from the lanes; bounded by the sessions that one round can end
  std::atomic<std::uint32_t> discards_{0};
  std::atomic<bool> stopping_{false};
  Clock::time_point drain_until_;  // published by stopping_

  // The process's own.
  PacketCounters counters_;
  PoolCache cache_;
  Batcher batcher_;
  BatchReader reader_;
  IoUring ring_;
  RxCoalescer coalescer_;
  std::array<BatchPtr, BatchReader::kSlots> buffers_;
  std::size_t buffers_wanted_;
  const SocketEntry* read_once_ = nullptr;  // only compared, as it may have been freed
  Priority priority_;
  bool has_several_cpus_ = false;
  Clock::time_point now_;
  Clock::time_point last_busy_;
  Clock::time_point decoder_due_ = Clock::time_point::max();

  Process<> process_;
};

}  // namespace mesagate
