// Holds the first datagrams of new flows until their server names are known. Each lane has one.
// It has no socket and no clock: datagrams and time go in, and flows that are ready to be routed come out.
#pragma once

#include <functional>
#include <list>
#include <map>

#include "dispatcher/quic/new_flow.hpp"
#include "packet/event_counters.hpp"
#include "packet/packet_counters.hpp"
#include "packet/quic/server_name_reader.hpp"
#include "router/filters/rate_limiter.hpp"

namespace mesagate {

class HelloBuffer {
 public:
  /// A client repeats a lost Initial packet after one second, and again after three (RFC 9002, section 6.2.2).
  static constexpr std::chrono::seconds kLongestWait{4};
  /// Beyond this, a flow's datagrams are still read, but dropped.
  static constexpr std::size_t kMaxFlowBytes = 32U << 10U;
  /// Beyond this, the flow that has waited longest is dropped, and its client will try again.
  static constexpr std::size_t kMaxBytes = 4U << 20U;

  HelloBuffer(RateLimiter& limiter, PacketCounters& counters, EventCounts& events)
      : limiter_(limiter), counters_(counters), events_(events) {}

  [[nodiscard]] bool has(const Flow& flow) const { return index_.contains(flow); }
  /// A datagram that leaves the name unknown is held only within the `limit` that came with the flow's first.
  void add(const Flow& flow, std::span<const Datagram> requests, std::optional<RateLimit> limit, Clock::time_point now);
  /// Makes the flows that have waited too long ready, as flows without a name.
  void expire(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_expiry() const {
    return waiting_.empty() ? Clock::time_point::max() : waiting_.front().deadline;
  }
  void drop_all(DropReason reason);
  /// Takes out the waiting flows that `leaves` picks.
  std::vector<HeldRun> release(const std::function<bool(const Flow&)>& leaves);

  [[nodiscard]] bool has_ready() const { return !ready_.empty(); }
  /// Adds them to `flows`.
  void take_ready(std::vector<NewFlow>& flows);
  [[nodiscard]] std::size_t held_datagrams() const { return held_datagrams_; }

 private:
  struct Entry {
    [[nodiscard]] std::size_t bytes() const { return sizeof *this + held.datagrams.bytes() + reader.bytes(); }

    NewFlow held;
    Clock::time_point deadline;
    std::optional<RateLimit> limit;
    quic::ServerNameReader reader{};
  };
  using Entries = std::list<Entry>;

  void make_ready(Entries::iterator entry, std::string name);
  void drop_oldest(DropReason reason);
  /// Why the datagram that the entry's reader has just seen cannot be held, if there is a reason.
  std::optional<DropReason> refusal(const Entry& entry, const Datagram& request, Clock::time_point now);
  HeldDatagrams remove(Entries::iterator waiting);

  RateLimiter& limiter_;
  PacketCounters& counters_;
  EventCounts& events_;
  Entries waiting_;  // the oldest comes first
  Entries ready_;    // they stay in the index until they are taken, so that later datagrams keep their place in line
  std::map<Flow, Entries::iterator, FlowOrder> index_;
  std::size_t waiting_bytes_ = 0;
  std::size_t held_datagrams_ = 0;
};

}  // namespace mesagate
