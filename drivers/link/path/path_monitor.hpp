// The hellos of one path in version 2 of the link protocol. They tell whether the path works in both directions, what
// it loses each way, and how long a round trip takes. Hellos and time come in as arguments, and hellos go out.
//
// A path is dead after 2.5 intervals with no hello, unless other frames have come in the last 1.5. So that mere loss
// does not look like that, hellos go four times as often on a path that loses any, and an overdue neighbour is asked
// again and again to answer.
#pragma once

#include "base/wire.hpp"
#include "drivers/link/path/cost.hpp"
#include "drivers/link/path/loss_meter.hpp"
#include "drivers/link/path/loss_trial.hpp"
#include "drivers/link/snapshot.hpp"

namespace mesagate::link {

struct PathHello {
  /// Nothing if it is malformed. Bytes beyond the known fields are skipped.
  static std::optional<PathHello> decode(Bytes body);
  [[nodiscard]] Blob encode() const;

  std::uint16_t seqno = 0;
  std::uint16_t interval_ms = 1;
  bool hears_you = false;
  bool wants_answer = false;
  /// The sender's config makes this path a standby.
  bool standby = false;
  /// The sender's config lists this path, so the receiver must not close it.
  bool listed = false;
  /// The share of the receiver's frames that does not reach the sender, in units of 1/65535.
  std::uint16_t loss = 0;
  /// How many data frames the sender has sent under the key of this hello.
  std::uint64_t data_sent = 0;
  // The timestamps of RFC 9616, section 3. The last two mean something only with `hears_you`.
  std::uint32_t sent_us = 0;
  std::uint32_t your_sent_us = 0;
  std::uint32_t held_us = 0;
  /// How much the receiver may send on this path, if the sender has `in`.
  std::optional<config::LineRate> rate_in{};
  /// The sender's rate is automatic, so it needs arrival reports.
  bool wants_reports = false;
};

class PathMonitor {
 public:
  explicit PathMonitor(std::uint16_t first_seqno) : seqno_(first_seqno) {}

  /// A standby that is not in use gets no extra hellos for losing some, and few trials.
  void configure(Duration interval, bool standby, bool in_use);
  /// The path may soon be needed, so it is tried, unless that has been done lately.
  void try_out(Clock::time_point now);
  /// Any authentic frame shows that the path is alive.
  void note_arrival(Clock::time_point time) { last_arrival_ = std::max(last_arrival_, time); }
  void count_data(std::uint64_t due, std::uint64_t arrived, Clock::time_point now);
  /// False if a later hello has overtaken this one.
  bool handle_hello(const PathHello& hello, Clock::time_point now);

  void send_hello_soon() { next_hello_ = {}; }
  /// Returns a hello if one is due. The caller fills in `standby`, `listed`, `data_sent` and what concerns rates.
  std::optional<PathHello> advance(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const;

  /// A hello that promises the next one only within `pause`. The next call of advance() takes the promise back.
  PathHello announce_pause(Duration pause, Clock::time_point now);
  [[nodiscard]] MonitorSnapshot snapshot() const;
  void restore(const MonitorSnapshot& snapshot, Clock::time_point now);

  [[nodiscard]] bool is_heard() const { return heard_; }
  [[nodiscard]] bool works() const { return heard_ && hears_us_; }
  [[nodiscard]] const LossTrial& trial() const { return trial_; }
  [[nodiscard]] Clock::time_point last_arrival() const { return last_arrival_; }
  [[nodiscard]] std::optional<Duration> round_trip() const { return round_trip_; }
  [[nodiscard]] double loss_in() const { return loss_in_.loss(); }
  [[nodiscard]] double loss_out() const { return loss_out_; }
  /// For loss alone, and for loss and delay together. Only what we send is at stake in our choice of a way.
  [[nodiscard]] int loss_penalty() const { return loss_penalty_.value(); }
  [[nodiscard]] int penalty() const { return loss_penalty_.value() + delay_penalty_.value(); }

 private:
  static constexpr int kUrgentHellos = 8;

  bool count_hello(std::uint16_t seqno, Clock::time_point now);
  void sample_round_trip(const PathHello& hello, Clock::time_point now);
  void set_state(bool heard, bool hears_us);
  PathHello make_hello(Duration interval, Clock::time_point now);
  [[nodiscard]] Duration period(Clock::time_point now) const;
  /// Another frame counts as a hello that came an interval earlier, so that a busy path is left as soon as an idle one.
  [[nodiscard]] Clock::time_point silent_since() const {
    return std::max({last_hello_heard_, restored_at_, last_arrival_ - neighbours_interval_});
  }
  [[nodiscard]] Clock::time_point overdue_at() const { return silent_since() + neighbours_interval_ * 5 / 4; }
  [[nodiscard]] Clock::time_point dead_at() const { return silent_since() + neighbours_interval_ * 5 / 2; }

  // Our hellos.
  Duration interval_{};
  bool standby_ = false;
  bool metered_ = false;
  std::uint16_t seqno_;
  Clock::time_point next_hello_{};
  int urgent_hellos_ = kUrgentHellos;  // How many more go out quickly, unless the path starts to work.
  bool asking_ = false;                // Whether our last hello went out because the neighbour was overdue.

  // The neighbour's.
  bool heard_ = false;
  bool hears_us_ = false;
  Duration neighbours_interval_{};
  std::uint16_t expected_seqno_ = 0;
  std::uint32_t neighbours_sent_us_ = 0;
  Clock::time_point last_hello_heard_{};
  Clock::time_point last_arrival_{};

  Clock::time_point restored_at_{};  // A round trip that began earlier includes the pause of an upgrade.
  LossMeter loss_in_;
  double loss_out_ = 0;
  std::array<Duration, 3> round_trip_samples_{};
  std::optional<Duration> round_trip_;
  LossTrial trial_;
  LossPenalty loss_penalty_;
  DelayPenalty delay_penalty_;
};

}  // namespace mesagate::link
