// The way into a lane for new flows that are routed by their QUIC packets. Flows of other routes never come here.
//
// A flow that begins a connection waits for its server name, if its route depends on that. A flow that carries on a
// connection from a new address goes to the host that has it, which is found by a known connection id, by a server id,
// or else by a search. Either way the flow comes out as a NewFlow, and the forwarder gives it a session as usual.
#pragma once

#include "dispatcher/quic/hello_buffer.hpp"
#include "dispatcher/quic/host_searches.hpp"

namespace mesagate {

class QuicRouting {
 public:
  QuicRouting(LaneId lane, const LaneContext& context, TxQueues& tx_queues, PacketCounters& counters,
              EventCounts& events)
      : router_(context.router),
        counters_(counters),
        events_(events),
        hellos_(context.router.filters().rate_limiter, counters, events),
        searches_(lane, context, tx_queues, counters, events) {}

  /// Takes the requests of a flow that has no session. It enters the router's monitor.
  void take_requests(const Flow& flow, const std::optional<Envelope>& envelope, std::span<const Datagram> requests,
                     Clock::time_point now);
  /// Takes replies that have no session. Returns false if they belong to no search either.
  bool take_replies(std::span<const Datagram> replies, Clock::time_point now) {
    return searches_.take_replies(replies, now);
  }

  // These see the datagrams of a session for as long as its QuicSession asks for that.
  void watch_requests(Session& session, std::span<const Datagram> requests, Clock::time_point now);
  void watch_replies(Session& session, std::span<const Datagram> replies);
  /// Makes it known that the session's host has the connection with this id.
  void remember_connection(Session& session, Bytes id);

  [[nodiscard]] bool has_ready() const { return hellos_.has_ready() || !ready_.empty() || searches_.has_winners(); }
  [[nodiscard]] Clock::time_point next_expiry() const {
    return std::min(hellos_.next_expiry(), searches_.next_expiry());
  }
  // Nothing may be waiting in the transmit queues when these are called.
  std::vector<NewFlow> take_ready(SessionManager& sessions, Clock::time_point now);
  void expire(Clock::time_point now);
  void drop_all(DropReason reason);
  /// Gives up the flows that `leaves` picks. Returns what was held for their names; their searches end.
  std::vector<HeldRun> release(const std::function<bool(const Flow&)>& leaves);

  [[nodiscard]] std::size_t held_datagrams() const { return hellos_.held_datagrams() + searches_.held_datagrams(); }

 private:
  /// Fills in the flow's host and returns true if the connection id tells it. Otherwise it may narrow the choices.
  bool find_host_by_id(Bytes id, QuicChoices& choices, NewFlow& flow);
  void offer_or_drop(const Flow& flow, std::span<const Datagram> requests, Clock::time_point now);

  RouterView& router_;
  PacketCounters& counters_;
  EventCounts& events_;
  HelloBuffer hellos_;
  HostSearches searches_;
  std::vector<NewFlow> ready_;  // those of the batch in hand that had nothing to wait for
};

}  // namespace mesagate
