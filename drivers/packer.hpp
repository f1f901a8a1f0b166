// Packs what one reader receives into batches for the inbox. Small datagrams are copied side by side, which costs far
// less than the system call that read them, and lets a 64 KiB batch carry many. What does not fit is not copied: the
// buffer it was read into becomes the next batch.
#pragma once

#include "drivers/batch_reader.hpp"
#include "packet/inbox.hpp"
#include "packet/pool.hpp"

namespace mesagate {

class Packer {
 public:
  Packer(DriverId driver, Share& share, Inbox& inbox) : driver_(driver), share_(share), inbox_(inbox) {}

  /// Adds the datagrams that lie in `buffer`, and may take the buffer.
  void add(const Datagram& description, const Arrival& arrival, BatchPtr& buffer);
  /// Adds a copy of the datagram. May wait for a buffer.
  void add(const Datagram& datagram);

  /// Delivers the batch being filled.
  void flush();

  /// Batches being filled.
  [[nodiscard]] std::size_t open_batches() const { return open_ ? 1 : 0; }

 private:
  void begin(BatchPtr batch);

  DriverId driver_;
  Share& share_;
  Inbox& inbox_;
  BatchPtr open_;
};

}  // namespace mesagate
