// A driver's interrupt process. Each round it gives every ready socket one turn, packs what it reads into batches,
// and hands them over with a lock-free push and a naked notify. It enters no monitor to do so.
//
// When the lane falls behind, it stops reading rather than read and throw away; the kernel then does the dropping.
#pragma once

#include "drivers/endpoint.hpp"
#include "drivers/interface_driver.hpp"
#include "drivers/moderator.hpp"
#include "drivers/packer.hpp"

namespace mesagate {

class Receiver {
 public:
  Receiver(const DriverContext& context, DriverId driver);
  Receiver(const Receiver&) = delete;
  Receiver& operator=(const Receiver&) = delete;
  ~Receiver();

  // For any thread.
  /// Returns 0 or an errno. The endpoint must live until it is retired or the process has stopped.
  [[nodiscard]] int watch(Endpoint& endpoint);
  /// The process reads what is left in the socket, and closes it.
  void retire(EndpointPtr endpoint);
  [[nodiscard]] Books books() const { return ledger_.read(); }

  // For the driver's owner.
  void start(ProcessOptions options, Inbox& inbox);
  void stop(Clock::time_point drain_until);

 private:
  void run();
  /// False if no socket was ready within the timeout.
  bool round(int timeout_ms);
  /// False if the socket has run dry.
  bool take_turn(Endpoint& endpoint);
  std::size_t stock_up();
  void accept(const Endpoint& endpoint, const Arrival& arrival, BatchPtr& buffer);
  void count_kernel_drops(Endpoint& endpoint);
  void close_retired();
  void wake() const;

  DriverId driver_;
  Descriptor poller_;
  Descriptor doorbell_;
  MpscQueue<Endpoint> retired_;  // from the lanes; bounded by the descriptor limit
  std::atomic<bool> stopping_{false};
  Clock::time_point drain_until_;  // published by stopping_

  // The process's own.
  Ledger ledger_;
  Share share_;
  std::optional<Packer> packer_;
  BatchReader reader_;
  Moderator moderator_;
  std::array<BatchPtr, BatchReader::kSlots> buffers_;
  std::size_t buffers_wanted_;

  Process<> process_;
};

}  // namespace mesagate
