// Babel's own hellos, which watch a link of protocol version 1 because that does not measure itself. Hellos and IHUs
// show two-way reachability by the "2 out of 3" rule (RFC 8966, appendix A.2.1), and their timestamps give a penalty
// for delay (RFC 9616).
#pragma once

#include "drivers/link/path/cost.hpp"
#include "monitor/clock.hpp"
#include "router/mesh/babel/snapshot.hpp"

namespace mesagate::babel {

class HelloExchange {
 public:
  explicit HelloExchange(Duration hello) : hello_(hello) {}

  void set_hello(Duration hello);
  /// The IHUs pass the penalty on, so the neighbour avoids the link too.
  void set_standby(bool standby) { standby_penalty_ = standby ? link::kStandbyPenalty : 0; }

  /// Ignores all but Hellos and IHUs.
  void receive(const Message& message, Clock::time_point now);

  /// Counts the Hellos that are overdue, and adds ours if it is due. `jitter` lies between 0 and 1.
  void advance(Clock::time_point now, double jitter, std::vector<Message>& out);
  [[nodiscard]] Clock::time_point next_due() const;

  /// Adds a Hello that promises the next one only within `pause`. The next call of advance() takes the promise back.
  void announce_pause(Duration pause, Clock::time_point now, std::vector<Message>& out);
  [[nodiscard]] HelloSnapshot snapshot(NeighbourId neighbour) const;
  void restore(const HelloSnapshot& snapshot, Clock::time_point now);

  [[nodiscard]] Metric cost() const;
  [[nodiscard]] bool is_heard() const { return rxcost() != kInfinity; }
  [[nodiscard]] std::optional<Duration> round_trip() const { return round_trip_; }

 private:
  void handle_hello(const Hello& hello, Clock::time_point now);
  void handle_ihu(const Ihu& ihu, Clock::time_point now);
  [[nodiscard]] Metric rxcost() const;
  void add_hello(Duration interval, Clock::time_point now, std::vector<Message>& out);

  Duration hello_;
  Metric standby_penalty_ = 0;
  Seqno seqno_ = 0;
  Clock::time_point next_hello_{};
  Metric sent_rxcost_ = kInfinity;

  std::optional<Hello> last_hello_;  // the neighbour's
  Clock::time_point last_heard_{};
  Seqno expected_seqno_ = 0;
  std::uint16_t history_ = 0;  // a bit for each Hello, the newest lowest
  Clock::time_point hello_deadline_ = Clock::time_point::max();

  Metric txcost_ = kInfinity;
  Clock::time_point txcost_expires_ = Clock::time_point::max();
  std::optional<Duration> round_trip_;
  link::DelayPenalty penalty_;
};

}  // namespace mesagate::babel
