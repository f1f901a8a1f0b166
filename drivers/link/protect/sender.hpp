// The sending side of `protect`, towards one neighbour. Payloads and time go in, and the plain texts of frames come
// out.
//
// For `duplicate` it only numbers a payload; the link sends the result twice. For `repair` it sends each payload at
// once and keeps a copy. The copies of 22 ms form a block, which is then followed by its parity.
#pragma once

#include <deque>
#include <functional>

#include "drivers/link/protect/format.hpp"
#include "drivers/link/protect/parity_back_off.hpp"
#include "drivers/link/protect/queue_watch.hpp"

namespace mesagate::link::protect {

/// Takes the plain text of one frame, in two parts that last until it returns.
using Emit = std::function<void(Bytes header, Bytes body)>;

void emit_report(const Report& report, const Emit& emit);

class Sender {
 public:
  /// The longest that a lost original waits for its parity. It spans two datagrams of a voice call, 20 ms apart.
  static constexpr std::chrono::milliseconds kBlockTime{22};

  /// `random` decides where the numbers begin.
  explicit Sender(std::uint64_t random);

  // A payload has at most kMaxPayloadBytes.
  void send_copy(Bytes payload, const Emit& emit);
  void send_original(Bytes payload, Clock::time_point now, const Emit& emit);

  /// Sends the parity that is due.
  void advance(Clock::time_point now, const Emit& emit);
  [[nodiscard]] Clock::time_point next_due() const { return due_; }

  void hear(const Report& report, Clock::time_point now);

 private:
  struct SentBlock {
    std::uint64_t last;  // the number of its last frame
    std::size_t originals;
    std::size_t parity;
  };

  void finish_block(Clock::time_point now, const Emit& emit);
  [[nodiscard]] std::size_t most_parity(std::size_t longest) const;
  double take_blocks_up_to(std::uint64_t number);

  std::uint64_t next_number_;
  std::uint64_t next_copy_;

  std::vector<Blob> symbols_;  // the open block's, and then spare ones that keep their memory
  std::size_t originals_ = 0;
  Clock::time_point due_ = Clock::time_point::max();
  std::vector<ReedSolomon::Symbol> places_;
  ReedSolomon code_;

  std::deque<SentBlock> unreported_;  // at most 4,096; older ones are forgotten
  Report heard_;
  Clock::time_point heard_at_{};
  LossModel model_;
  QueueWatch queue_watch_;
  ParityBackOff back_off_;
};

}  // namespace mesagate::link::protect
