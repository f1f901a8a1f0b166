// Where the frames of `protect: retransmit` arrive. It lies in a link's interrupt process: it passes frames through the
// neighbour's Receiver, counts what the sender gives up, and takes acknowledgements to the transmit monitor.
#pragma once

#include "drivers/link/link_tx.hpp"

namespace mesagate::link::retransmit {

class RetransmitRx {
 public:
  /// `delay` is how long after its first sending this copy has left. Returns how many datagrams the pieces gave.
  using Unpack = std::function<std::uint64_t(Bytes pieces, Duration delay)>;
  struct Arrival {
    NeighbourState& neighbour;
    const Address& source;
    Clock::time_point time;
    Unpack unpack;
  };

  RetransmitRx(Monitor<LinkTx>& tx, PacketCounters& counters) : tx_(tx), counters_(counters) {}

  /// `text` is the plain text of a frame, without its DataKind. False if it makes no sense.
  bool receive(Bytes text, const Arrival& arrival);
  /// Sends the acknowledgements that are due. `keys` lead to the neighbours.
  void acknowledge(const auto& keys, Clock::time_point now) {
    if (now < acknowledgements_due_) return;
    acknowledgements_due_ = Clock::time_point::max();
    for (const auto& [id, one] : keys) acknowledge_to(*one.neighbour, now);
  }
  [[nodiscard]] Clock::time_point next_due() const { return std::min(acknowledgements_due_, records_.next_expiry()); }

  /// For the records in these frames, whose fragments must wait for as long as a missing one may still be sent again.
  Reassembler& records() { return records_; }

 private:
  bool receive_whole(Bytes text, const Arrival& arrival);
  void acknowledge_to(NeighbourState& neighbour, Clock::time_point now);

  Monitor<LinkTx>& tx_;
  PacketCounters& counters_;
  Reassembler records_{
      {.records = 1024, .timeout = Sender::kLongest + Reassembler::kTimeout, .counts_only_with_end = true}};
  Reassembler parts_;  // A frame that lacks a part is asked for again, so its losses are not counted.
  Clock::time_point acknowledgements_due_ = Clock::time_point::max();
};

}  // namespace mesagate::link::retransmit
