// What every driver offers to the lanes. Datagrams come up as batches in a lane's inbox, and go down through send().
// An upstream socket is one that a session has to itself, to talk to one host.
#pragma once

#include <vector>

#include "base/descriptor.hpp"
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
  std::uint8_t hops_left = 0;             // how many links a datagram to a neighbour may still cross, this one included
  Protection protect = Protection::none;  // on the link to the neighbour
  UpstreamId upstream{};
  NeighbourId neighbour{};
  Address remote{};  // the client, the host or the group
  Address local{};   // the address that a listener sends from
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

  /// An egress that leads to several hosts needs `to`, which must last as the egress does.
  void add(const Egress& egress, Bytes header, Bytes payload, std::uint8_t tos, const Address* to = nullptr) {
    if (runs_.empty() || runs_.back().egress != &egress) runs_.push_back({&egress, messages_.size(), 0});
    ++runs_.back().count;
    messages_.push_back({.to = to != nullptr ? to : &egress.remote,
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

struct UpstreamOptions {
  /// Whose replies the socket takes. It is `anyone` for a socket that sends to a group or a broadcast address.
  /// With `several_hosts` the driver passes on all replies and ICMP errors, and the session sorts them out. It is
  /// `nobody` for a transparent socket to a group.
  enum class AcceptsFrom : std::uint8_t { host_and_port, host, anyone, several_hosts, nobody };
  friend bool operator==(const UpstreamOptions&, const UpstreamOptions&) = default;
  [[nodiscard]] bool hears_errors() const {
    return accepts_from != AcceptsFrom::anyone && accepts_from != AcceptsFrom::nobody;
  }
  [[nodiscard]] Outbound outbound() const { return {source, device, mark}; }

  AcceptsFrom accepts_from = AcceptsFrom::host_and_port;
  bool transparent = false;  // whether it sends from the client's address
  std::uint32_t device = 0;
  std::uint32_t mark = 0;
  std::optional<Ip> source{};  // the address of ours that it sends from, if that is not left to the kernel
};

struct UpstreamRequest {
  SessionId session{};
  Address host{};
  Address client{};
  UpstreamOptions options{};
  std::vector<int> siblings{};  // the session's other transparent sockets, which may hold the client's port
};

/// An upstream socket, or why there is none.
struct UpstreamResult {
  UpstreamId upstream{};
  DropReason drop_reason = DropReason::socket_error;
  int error = 0;
};

/// An upstream socket on which a send failed because this machine has no route to the host.
struct RouteFailure {
  SessionId session{};
  UpstreamId upstream{};
  Address host{};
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

  /// A socket for one session and one host. What the host sends back arrives marked with the flow and the upstream
  /// socket.
  virtual UpstreamResult open_upstream(const UpstreamRequest& request) = 0;
  /// Points an upstream socket at another host, from the same port unless that is reserved. The old id is void unless
  /// returned, but replies that have already arrived are still delivered under it.
  virtual UpstreamResult redirect_upstream(UpstreamId upstream, const UpstreamRequest& request) = 0;
  /// Its port then rests, so that a late reply reaches no other session.
  virtual void close_upstream(UpstreamId upstream) = 0;
  /// Like close_upstream(), for a socket that has nothing left to send. The driver may keep it for another session.
  /// The port need not rest if no further reply can come.
  virtual void recycle_upstream(UpstreamId upstream, bool /*has_all_replies*/) { close_upstream(upstream); }
  /// Like close_upstream(), but replies that have already arrived are still delivered.
  virtual void drain_upstream(UpstreamId upstream) { close_upstream(upstream); }
  /// Whether the upstream socket is on a port that the config now gives another use.
  virtual bool holds_reserved_port(UpstreamId /*upstream*/) { return false; }

  // For upgrades and for moving a session to another driver, in drivers whose upstream sockets are sockets.
  /// Only while the driver is not reading.
  virtual Descriptor release_upstream(UpstreamId /*upstream*/) { return {}; }
  virtual int descriptor_of(UpstreamId /*upstream*/) { return -1; }
  virtual UpstreamResult adopt_upstream(Descriptor /*socket*/, const UpstreamRequest& /*request*/) { return {}; }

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
