// The data of a link driver's transmit monitor. It turns the datagrams that lanes send into records, packs those into
// data frames, and seals the frames for the neighbour's best path.
#pragma once

#include <unordered_map>

#include "drivers/driver.hpp"
#include "drivers/link/fragments.hpp"
#include "drivers/link/mailbox.hpp"
#include "drivers/link/path/adjacency.hpp"
#include "drivers/link/protect/protected_tx.hpp"

namespace mesagate::link {

class LinkTx {
 public:
  LinkTx(Mailbox& mailbox, Log& log, capture::TapPoint tap = capture::TapPoint())
      : mailbox_(mailbox), counters_(log, std::move(tap)) {}

  void set_neighbour(NeighbourId id, const TxLink& link, std::shared_ptr<NeighbourState> state);
  void remove_neighbour(NeighbourId id) { neighbours_.erase(id); }
  void handle_feedback(NeighbourId id, std::span<const ContextFeedback> feedback);

  /// All that goes to one neighbour with the same protection shares frames, and leaves before the call returns.
  void send(TxBatch& batch);

  // For `protect: repair`.
  void send_due_parity(Clock::time_point now);
  void send_report(const NeighbourState& to, const protect::Report& report);
  void hear_report(const NeighbourState& from, const protect::Report& report, Clock::time_point now);

  [[nodiscard]] PacketStats stats() const { return counters_.read(); }

 private:
  struct TxState {
    TxLink link;
    std::shared_ptr<NeighbourState> state;
    EnvelopeCompressor compressor{static_cast<std::uint32_t>(random_number())};
    protect::Sender sender{random_number()};
  };

  TxState* find(const NeighbourState& state);
  void send_to(NeighbourId id, Protection asked, TxBatch& batch);
  /// Returns the protection that the neighbour can be given.
  Protection begin_frames(const TxLink& link, Protection asked);
  void send_frames(TxState& neighbour, Protection protect);
  /// The record's parts last until the next call.
  Fragmenter::Parts make_record(TxState& neighbour, std::uint8_t hops_left, const TxDatagram& datagram);
  void send_plain(const TxPath& path);

  Mailbox& mailbox_;
  PacketCounters counters_;
  std::unordered_map<NeighbourId, TxState> neighbours_;
  Fragmenter fragmenter_;
  protect::ProtectedTx protected_tx_;
  Clock::time_point now_;

  // Scratch space.
  std::array<std::uint8_t, kRecordStartBytes> record_start_{};
  std::vector<std::pair<NeighbourId, Protection>> served_;
};

}  // namespace mesagate::link
