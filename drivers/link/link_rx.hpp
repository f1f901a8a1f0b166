// What a link's interrupt process does with data frames: it opens them, puts their records back together, and gives
// each its full envelope again. It also enters the transmit monitor, to pass on the reports and acknowledgements of
// `protect`, and to send what is due.
#pragma once

#include "drivers/link/fragments.hpp"
#include "drivers/link/link_tx.hpp"
#include "drivers/link/mailbox.hpp"
#include "drivers/link/order/resequencer.hpp"
#include "drivers/link/refusals.hpp"
#include "drivers/link/retransmit/retransmit_rx.hpp"
#include "drivers/udp/receiver.hpp"

namespace mesagate::link {

class LinkRx final : public RxDecoder {
 public:
  LinkRx(Mailbox& mailbox, Monitor<LinkTx>& tx, Log& log, capture::TapPoint tap = capture::TapPoint())
      : mailbox_(mailbox), tx_(tx), refusals_(mailbox, log, std::move(tap)) {}

  void accept(const ReceivedTrain& train, std::span<std::uint8_t> bytes, Batcher& batcher) override {
    accept(train, bytes, Clock::now(), batcher);
  }
  void accept(const ReceivedTrain& train, std::span<std::uint8_t> bytes, Clock::time_point now, Batcher& batcher);
  Clock::time_point on_tick(Clock::time_point now, Batcher& batcher) override;
  void on_stop(Batcher& batcher) override { resequencer_.release_all(batcher); }

  [[nodiscard]] PacketStats stats() const;
  /// For an upgrade, while the interrupt process is stopped.
  void save(LinkSnapshot& snapshot);
  void restore(const LinkSnapshot& snapshot, Clock::time_point now);

 private:
  struct KeyState : Mailbox::ReceiveKeys {
    PeerEndpoint source{};  // As last told to the control process.
    rate::Reporter reporter{};
  };

  class ProtectEffects;

  void update_keys();
  void open(std::span<std::uint8_t> frame, const PeerEndpoint& from, Batcher& batcher);
  void report_arrival(KeyState& state, std::uint64_t counter, std::size_t frame_bytes);
  void report_source(KeyState& state, const PeerEndpoint& from);
  /// `pieces` is the plain text of a frame, without its DataKind. `delay` is how long after its first sending this
  /// copy has left. Returns how many datagrams it gave.
  std::uint64_t unpack(Bytes pieces, Protection protect, KeyState& state, Batcher& batcher, Duration delay = {});
  void deliver(Bytes record, Protection protect, Duration delay, KeyState& state, Volume& volume, Batcher& batcher);
  void deliver_stamped(Datagram datagram, const order::Stamp& stamp, Batcher& batcher);
  void report_feedback(KeyId key);
  void pass_to_control(Bytes control_frame, const PeerEndpoint& from);

  Mailbox& mailbox_;
  Monitor<LinkTx>& tx_;
  Refusals refusals_;
  std::map<KeyId, KeyState> keys_;
  Reassembler reassembler_;
  order::Resequencer resequencer_{refusals_.counters};
  retransmit::RetransmitRx retransmit_{tx_, refusals_.counters};
  Address last_source_;
  Clock::time_point now_;

  // Scratch space.
  Blob expanded_;
  Blob in_transit_;
  std::vector<ContextFeedback> feedback_;
};

}  // namespace mesagate::link
