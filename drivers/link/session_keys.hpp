// The keys from one handshake, with all that is counted under them. They belong to one path.
//
// Three kinds of thread share them, and each writes only its own part. A key never travels without its counters, which
// are its nonces, so no order of events can make a nonce repeat.
#pragma once

#include <atomic>
#include <memory>

#include "drivers/link/frame.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link {

struct SessionKeys {
  SessionKeys(FrameKey for_sending, FrameKey for_receiving)
      : sending(std::move(for_sending)),
        receiving(std::move(for_receiving)),
        control_opener(receiving),
        data_opener(receiving) {}

  [[nodiscard]] KeyId id() const { return sending.id; }
  [[nodiscard]] Version version() const { return sending.version; }

  /// A whole frame, padded with zeros if it would be shorter than `frame_bytes`.
  Blob seal_control(ControlKind kind, Bytes body = {}, std::size_t frame_bytes = 0) {
    Blob frame(std::max(kOverheadBytes + 1 + body.size(), frame_bytes));
    frame.at(kHeaderBytes) = static_cast<std::uint8_t>(kind);
    std::copy(body.begin(), body.end(), std::span(frame).subspan(kHeaderBytes + 1).begin());
    seal_frame(sending, FrameType::control, control_sent++, frame);
    return frame;
  }

  void seal_data(std::span<std::uint8_t> frame) {
    const std::uint64_t counter = data_sent.load(std::memory_order_relaxed);
    data_sent.store(counter + 1, std::memory_order_relaxed);
    seal_frame(sending, FrameType::data, counter, frame);
  }

  /// Decrypts in place, and counts the frame for the measurement of loss.
  std::variant<Bytes, DropReason> open_data(const FrameHeader& header, std::span<std::uint8_t> frame,
                                            Clock::time_point now) {
    const auto opened = data_opener.open(header, frame);
    if (std::holds_alternative<DropReason>(opened)) return opened;
    if (data_opener.is_newest(header)) data_due.store(header.counter + 1, std::memory_order_relaxed);
    data_arrived.store(data_arrived.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
    bytes_arrived.store(bytes_arrived.load(std::memory_order_relaxed) + frame.size(), std::memory_order_relaxed);
    last_data.store(now, std::memory_order_relaxed);
    return opened;
  }

  const FrameKey sending;
  const FrameKey receiving;
  const LinkFeatures features = LinkFeatures::of(sending.version);
  /// Whether identities made them, rather than a shared key. It is set before any other thread sees them.
  bool identified = false;

  // Inside the link's control monitor.
  std::uint64_t control_sent = 0;
  FrameOpener control_opener;

  // The atomics have one writer each. The control process reads them only to measure, so they need no ordering.
  // Inside the link's transmit monitor.
  std::atomic<std::uint64_t> data_sent{0};

  // The interrupt process. The opener's window keeps its counters on another cache line than `data_sent`.
  FrameOpener data_opener;
  std::atomic<std::uint64_t> data_due{0};  // One more than the highest counter that has arrived.
  std::atomic<std::uint64_t> data_arrived{0};
  std::atomic<std::uint64_t> bytes_arrived{0};
  std::atomic<Clock::time_point> last_data{};

  /// The control process sets this to learn where the next data frame comes from, even if that has not changed.
  std::atomic<bool> source_wanted{true};
  /// The control process sets this while the neighbour's hellos ask for arrival reports.
  std::atomic<bool> reports_wanted{false};
};

using SessionKeysPtr = std::shared_ptr<SessionKeys>;

}  // namespace mesagate::link
