// The data of a link driver's transmit monitor. It turns the datagrams that lanes send into records, packs those into
// data frames, and seals the frames for the neighbour's best path.
#pragma once

#include <unordered_map>

#include "drivers/driver.hpp"
#include "drivers/link/fragments.hpp"
#include "drivers/link/mailbox.hpp"
#include "drivers/link/order/numbering.hpp"
#include "drivers/link/outgoing.hpp"
#include "drivers/link/path/adjacency.hpp"
#include "drivers/link/protect/protected_tx.hpp"
#include "drivers/link/retransmit/retransmit_tx.hpp"
#include "drivers/link/shaping/shaper.hpp"

namespace mesagate::link {

class LinkTx final : shaping::Shaper::Effects {
 public:
  LinkTx(Mailbox& mailbox, Log& log, capture::TapPoint tap = capture::TapPoint())
      : mailbox_(mailbox), counters_(log, std::move(tap)) {}

  void set_neighbour(NeighbourId id, const TxLink& link, std::shared_ptr<NeighbourState> state);
  void remove_neighbour(NeighbourId id);
  void handle_feedback(NeighbourId id, std::span<const ContextFeedback> feedback);

  /// All that goes to one neighbour in the same class shares frames. It leaves before the call returns, unless
  /// `bandwidth` holds it back.
  void send(TxBatch& batch, Clock::time_point now);
  /// Sends what is due, and sets Mailbox::tx_due.
  void advance(Clock::time_point now);
  /// Empties the queue of `bandwidth` at once.
  void drain(Clock::time_point now);
  /// For an upgrade. The neighbours must be in the snapshot, or have been set.
  void save(LinkSnapshot& snapshot) const;
  void restore(const LinkSnapshot& snapshot, Clock::time_point now);

  // For `protect: repair`.
  void send_report(const NeighbourState& to, const protect::Report& report);
  void hear_report(const NeighbourState& from, const protect::Report& report, Clock::time_point now);

  // For `protect: retransmit`.
  void send_acknowledgement(const NeighbourState& to, const retransmit::Frame& frame);
  void hear_acknowledgement(const NeighbourState& from, const retransmit::Frame& frame, Clock::time_point now);

  [[nodiscard]] PacketStats stats() const;

 private:
  struct TxState {
    TxLink link;
    std::shared_ptr<NeighbourState> state;
    shaping::Backlog backlog;
    EnvelopeCompressor compressor{static_cast<std::uint32_t>(random_number())};
    protect::Sender sender{random_number()};
    std::uint8_t protected_dscp = 0;                    // of its latest protected frame, for the parity that follows
    std::unique_ptr<retransmit::Sender> retransmitter;  // null until `retransmit` is used
  };

  TxState* find(const NeighbourState& state);
  void send_run(TxState* neighbour, const Egress& egress, std::span<const TxDatagram> datagrams);
  /// Adds the datagram to the open frames. Those leave first if they are for another neighbour or of another class.
  void pack(TxState& neighbour, const Outgoing& datagram);
  void open_frames(TxState& neighbour, FrameClass asked);
  /// Sends the open frames. It must be called before the monitor is left.
  void flush() override;
  /// The record's parts last until the next call.
  Fragmenter::Parts make_record(TxState& neighbour, const Outgoing& datagram);
  void put_stamp(WireWriter& out, const TxState& neighbour, const Outgoing& datagram);
  void send_plain(const TxPath& path, std::uint8_t dscp);
  void release(NeighbourId neighbour, const shaping::Queued& queued) override;
  void release_part(NeighbourId id, const shaping::Queued& queued, CutRecord& record, std::size_t frames) override;
  void drop(const shaping::Queued& queued, DropReason reason) override;
  void show_queued(const shaping::Queued& queued, std::optional<capture::Drop> why);
  void send_retransmittable(TxState& neighbour, std::uint8_t dscp);
  /// Makes the interrupt process call advance() by then.
  void wake_at(Clock::time_point time);

  /// Whom the frames in the fragmenter are for.
  struct OpenFrames {
    TxState* neighbour = nullptr;
    FrameClass asked{};
    Protection protect = Protection::none;  // what the neighbour can be given
    Volume volume{};
  };

  Mailbox& mailbox_;
  PacketCounters counters_;
  retransmit::RetransmitTx retransmit_tx_;  // outlives the neighbours' senders
  std::unordered_map<NeighbourId, TxState> neighbours_;
  order::Numbering numbering_{random_number()};
  shaping::Shaper shaper_{*this};
  Fragmenter fragmenter_;
  OpenFrames open_;
  protect::ProtectedTx protected_tx_;
  Clock::time_point now_;

  // Scratch space.
  std::array<std::uint8_t, kRecordStartBytes + 1 + order::Stamp::kBytes> record_start_{};
  std::vector<std::pair<NeighbourId, LinkTreatment>> served_;
};

}  // namespace mesagate::link
