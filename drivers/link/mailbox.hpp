// What a link's interrupt process and its control process pass to each other. The interrupt process comes here only
// when keys have changed, a neighbour has moved or numbered a flow, an arrival report is due, or a frame has come to
// the wrong socket. Datagrams never pass through here otherwise.
#pragma once

#include <functional>
#include <map>

#include "base/event_fd.hpp"
#include "drivers/link/neighbour_state.hpp"
#include "drivers/link/rate/report.hpp"
#include "monitor/monitor.hpp"

namespace mesagate::link {

/// A frame that came to the wrong one of the two sockets, because the kernel had joined it to a train of the others.
struct MissteeredFrame {
  Blob frame;
  PeerEndpoint from;
};

struct Mailbox {
  static constexpr std::size_t kMaxMissteered = 256;  // Each way. Further ones are dropped.

  struct ReceiveKeys {
    SessionKeysPtr keys;
    std::shared_ptr<NeighbourState> neighbour;
  };
  struct Contents {
    // For the interrupt process.
    std::map<KeyId, ReceiveKeys> keys;
    std::vector<MissteeredFrame> data_frames;
    // For the control process.
    std::map<KeyId, PeerEndpoint> new_endpoints;
    std::vector<MissteeredFrame> control_frames;
    /// At most kContextSlots for each key. What is left out is asked for again by the flow's next datagram.
    std::map<KeyId, std::vector<ContextFeedback>> feedback;
    /// The latest for each key.
    std::map<KeyId, rate::Report> arrival_reports;
    // For both, while a capture runs.
    Address listen;
  };

  explicit Mailbox(std::function<void()> wake) : wake_reader(std::move(wake)) {}

  Monitor<Contents> contents{"link mailbox"};
  std::atomic<bool> keys_changed{false};
  std::atomic<bool> has_data_frames{false};
  /// When the interrupt process must next call LinkTx::advance(). It is written only inside the transmit monitor.
  std::atomic<Clock::time_point> tx_due{Clock::time_point::max()};
  /// Makes the interrupt process look here soon.
  const std::function<void()> wake_reader;
  EventFd control_wakeup;
};

}  // namespace mesagate::link
