// Holds the first datagrams of new connections until their server names are known. Each lane has one.
// It has no socket and no clock: datagrams and time go in, and connections that are ready to be routed come out.
#pragma once

#include <deque>
#include <list>
#include <map>

#include "dispatcher/admission.hpp"
#include "packet/event_counters.hpp"
#include "packet/packet_counters.hpp"
#include "packet/quic/server_name_reader.hpp"

namespace mesagate {

class HelloBuffer {
 public:
  /// A client repeats a lost Initial packet after one second, and again after three (RFC 9002, section 6.2.2).
  static constexpr std::chrono::seconds kLongestWait{4};
  /// Beyond this, a connection's datagrams are still read, but dropped.
  static constexpr std::size_t kMaxFlowBytes = 32U << 10U;
  /// Beyond this, the connection that has waited longest is dropped, and its client will try again.
  static constexpr std::size_t kMaxBytes = 4U << 20U;

  HelloBuffer(PacketCounters& counters, EventCounts& events) : counters_(counters), events_(events) {}

  /// Takes the first datagram of a connection. What is not QUIC is ready at once, with no name.
  void add(const Flow& flow, const Datagram& request, Clock::time_point now);
  /// Takes the datagram if it belongs to a connection that is being held. One whose id names none goes with the flow's
  /// first, unless both are Initial packets.
  bool add_if_awaited(const Flow& flow, const Datagram& request);
  /// Moves out the connections whose names are known. Those that have waited too long go with them, without a name.
  void take_ready(std::deque<Release>& releases, Clock::time_point now);
  /// Takes out the waiting connections of the flows that `leaves` picks.
  std::vector<HeldRun> give_up(const std::function<bool(const Flow&)>& leaves);

  [[nodiscard]] Clock::time_point next_expiry() const {
    return waiting_.empty() ? Clock::time_point::max() : waiting_.front().deadline;
  }
  [[nodiscard]] std::size_t held_datagrams() const { return held_datagrams_; }

 private:
  /// A flow, and the connection id in its Initial packets. That is empty until one has come.
  using Connection = std::pair<Flow, Blob>;
  struct Entry {
    [[nodiscard]] std::size_t bytes() const { return sizeof *this + datagrams.bytes() + reader.bytes(); }

    Connection connection;
    Clock::time_point deadline;
    HeldDatagrams datagrams{};
    quic::ServerNameReader reader{};
  };
  using Entries = std::list<Entry>;

  void add_to(Entries::iterator entry, const Datagram& request);
  void make_ready(Entries::iterator entry);
  HeldDatagrams remove(Entries::iterator waiting);

  PacketCounters& counters_;
  EventCounts& events_;
  Entries waiting_;  // the oldest comes first
  Entries ready_;    // they stay in the index until they are taken, so that later datagrams keep their place in line
  std::map<Connection, Entries::iterator> index_;
  std::size_t waiting_bytes_ = 0;
  std::size_t held_datagrams_ = 0;
};

}  // namespace mesagate
