// What every driver offers to the lanes. Datagrams come up as batches in a lane's inbox, and go down through send().
#pragma once

#include <vector>

#include "drivers/upstream_sockets.hpp"
#include "net/batch_writer.hpp"
#include "packet/batch.hpp"
#include "packet/packet_counters.hpp"

namespace mesagate {

/// How one direction of a flow leaves the gateway.
struct Egress {
  enum class Kind : std::uint8_t { from_listener, from_upstream, to_neighbour };

  DriverId driver{};
  Kind kind = Kind::from_listener;
  bool fragment = true;
  std::uint8_t hops_left = 0;  // how many links a datagram to a neighbour may still cross, this one included
  LinkTreatment treatment{};   // on the link to the neighbour
  UpstreamId upstream{};
  NeighbourId neighbour{};
  Address remote{};  // the client, the host or the group
  Address local{};   // the address that a listener sends from; over a link, the one that the client sends to
  Blob header{};     // an envelope or a PROXY header, which goes in front of each payload
};

/// What a lane has for one driver. The egresses and the bytes must last until it has been sent.
class TxBatch {
 public:
  /// Messages that follow each other and have the same egress.
  struct Run {
    const Egress* egress;
    std::size_t first;
    std::size_t count;
  };

  /// An egress that leads to several hosts needs `to`, which must last as the egress does. So must `client`,
  /// which a request needs.
  void add(const Egress& egress, Bytes header, Bytes payload, std::uint8_t tos, const Address* to = nullptr,
           const Address* client = nullptr) {
    if (runs_.empty() || runs_.back().egress != &egress) runs_.push_back({&egress, messages_.size(), 0});
    ++runs_.back().count;
    messages_.push_back({.to = to != nullptr ? to : &egress.remote,
                         .client = client,
                         .header = header,
                         .payload = payload,
                         .tos = tos,
                         .fragment = egress.fragment});
  }
  void clear() {
    runs_.clear();
    messages_.clear();
  }

  [[nodiscard]] std::span<const Run> runs() const { return runs_; }
  [[nodiscard]] std::span<TxDatagram> messages(const Run& run) {
    return std::span(messages_).subspan(run.first, run.count);
  }

 private:
  std::vector<Run> runs_;
  std::vector<TxDatagram> messages_;
};

/// An upstream socket on which a send failed because this machine has no route to the host, or none that can carry so
/// large a datagram.
struct RouteFailure {
  SessionId session{};
  UpstreamId upstream{};
  Address host{};
  bool is_too_large = false;
};

/// All calls may come from any lane, and none waits for the network.
class Driver {
 public:
  Driver() = default;
  Driver(const Driver&) = delete;
  Driver& operator=(const Driver&) = delete;
  virtual ~Driver() = default;

  /// Sends, queues or drops each datagram, and counts it. Datagrams that share an egress keep their order.
  /// Adds the route failures that it meets to the list.
  virtual void send(TxBatch& batch, std::vector<RouteFailure>& route_failures) = 0;
  /// Null if the driver has none, as on a link.
  virtual UpstreamSockets* upstream_sockets() = 0;

  /// The kernel has carried this many datagrams of the driver's flows past its sockets.
  void count_offloaded(std::uint64_t datagrams) { offloaded_.fetch_add(datagrams, std::memory_order_relaxed); }
  [[nodiscard]] PacketStats offloaded_stats() const {
    const std::uint64_t datagrams = offloaded_.load(std::memory_order_relaxed);
    return {.received = datagrams, .forwarded = datagrams, .offloaded = datagrams};
  }

 private:
  std::atomic<std::uint64_t> offloaded_{0};
};

}  // namespace mesagate
