// The captures that are running in a gateway, each with a buffer of records.
//
// Producers: whoever receives, sends or drops a datagram, through a TapPoint. Consumer: the capture's own process,
// which only swaps the buffer for an empty one inside the monitor. What a full buffer has no room for is counted as
// skipped.
#pragma once

#include <atomic>
#include <map>

#include "base/client_filter.hpp"
#include "monitor/monitor.hpp"
#include "packet/capture/record.hpp"
#include "packet/ids.hpp"

namespace mesagate {
enum class DropReason : std::uint8_t;
}  // namespace mesagate

namespace mesagate::capture {

struct Drop {
  DropReason reason{};
  int error = 0;
};

/// A datagram as it is shown to the captures. It points to bytes that are not its own.
struct Packet {
  DriverId driver{};
  Side side = Side::clients;
  bool outgoing = false;
  std::uint8_t tos = 0;
  std::optional<Address> client{};  // unset if nobody knows whose it is
  Address from{};
  Address to{};
  Bytes header{};  // it stands before the payload, in the same datagram
  Bytes payload{};
  std::optional<Drop> drop{};
};

/// What one capture has asked for.
struct Selection {
  /// Whether it takes the packet, or might if the packet's client were known.
  [[nodiscard]] bool concerns(const Packet& packet) const {
    return (packet.drop || !only_dropped) && (!clients || !packet.client || clients->matches(*packet.client));
  }

  std::optional<ClientFilter> clients{};
  bool only_dropped = false;
  std::uint64_t count = UINT64_MAX;
  std::size_t snap_length = SIZE_MAX;  // of the payload
};

/// The two addresses of a flow at its client's gateway.
struct FlowEnds {
  Address client{};
  Address local{};
};

/// All calls may come from any thread, and from inside any monitor.
class Tap {
 public:
  static constexpr std::size_t kMostCaptures = 4;
  static constexpr std::size_t kBufferBytes = 8U << 20U;
  static constexpr std::size_t kMostTransitFlows = 65536;

  using CaptureId = std::uint64_t;
  struct Counts {
    std::uint64_t captured = 0;
    std::uint64_t skipped = 0;
  };
  struct Progress {
    Counts counts{};
    bool is_complete = false;  // it has all the packets that it asked for
  };

  /// It changes whenever a capture begins or ends, and is 0 while there is none. It publishes nothing.
  [[nodiscard]] std::uint64_t generation() const { return generation_.load(std::memory_order_relaxed); }
  std::vector<Selection> selections();

  // For the captures.
  /// Gives nothing if there are kMostCaptures already.
  std::optional<CaptureId> begin(const Selection& selection);
  /// Replaces `records` with those that have gathered.
  Progress collect(CaptureId id, Blob& records);
  /// Collects for the last time.
  Progress end(CaptureId id, Blob& records);
  /// Of all captures since the gateway started.
  Counts totals() { return state_.enter()->totals; }
  /// Counts as skipped what was captured, but could not be passed on.
  void note_lost(std::uint64_t packets);

  // For the packets' way.
  void write(std::span<const Packet> packets);
  /// For dropped datagrams whose bytes are gone.
  void skip(std::uint64_t count);

  /// An interface may have several drivers with one id, and each of them calls both.
  void add_driver(DriverId driver, const std::string& name) { state_.enter()->names.emplace(driver, name); }
  void remove_driver(DriverId driver);

  /// A reply's envelope does not name the client, so a gateway in between must remember that from the requests.
  void remember(GatewayId entry, SessionId flow, const FlowEnds& ends);
  std::optional<FlowEnds> recall(GatewayId entry, SessionId flow);

 private:
  struct Capture {
    [[nodiscard]] Progress progress() const { return {counts, counts.captured == selection.count}; }

    Selection selection;
    Blob records;
    Counts counts{};
  };
  using TransitFlows = std::map<std::pair<GatewayId, SessionId>, FlowEnds>;
  struct State {
    void offer(Capture& capture, const Packet& packet, std::chrono::nanoseconds time);

    std::map<CaptureId, Capture> captures;
    std::uint64_t changes = 0;
    Counts totals;
    std::multimap<DriverId, std::string> names;
    TransitFlows transit_flows;
  };

  std::atomic<std::uint64_t> generation_{0};
  alignas(64) Monitor<State> state_{"tap"};
};

}  // namespace mesagate::capture
