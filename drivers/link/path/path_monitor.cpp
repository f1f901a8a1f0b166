#include "drivers/link/path/path_monitor.hpp"

namespace mesagate::link {
namespace {

using namespace std::chrono_literals;

constexpr unsigned kHearsYouFlag = 1;
constexpr unsigned kWantsAnswerFlag = 2;
constexpr unsigned kStandbyFlag = 4;
constexpr unsigned kListedFlag = 8;
constexpr unsigned kHasRateFlag = 16;
constexpr unsigned kWantsReportsFlag = 32;

constexpr double kLossUnits = 65535;
// A single lost frame among those that the LossMeter remembers is enough.
constexpr double kLosesFrom = 0.003;
// The loss of an idle standby is measured slowly, so this little is reason enough for a trial.
constexpr double kStandbyTriedFrom = 0.02;
// A hello whose number is further from the expected one comes from a neighbour that has begun to count anew.
constexpr int kSeqnoReach = 64;

std::uint32_t to_microseconds(Duration time) { return static_cast<std::uint32_t>(time / 1us); }

}  // namespace

std::optional<PathHello> PathHello::decode(Bytes body) {
  WireReader in(body);
  PathHello hello{.seqno = in.get<std::uint16_t>(), .interval_ms = in.get<std::uint16_t>()};
  const unsigned flags = in.get<std::uint8_t>();
  hello.hears_you = (flags & kHearsYouFlag) != 0;
  hello.wants_answer = (flags & kWantsAnswerFlag) != 0;
  hello.standby = (flags & kStandbyFlag) != 0;
  hello.listed = (flags & kListedFlag) != 0;
  hello.wants_reports = (flags & kWantsReportsFlag) != 0;
  hello.loss = in.get<std::uint16_t>();
  hello.data_sent = in.get<std::uint64_t>();
  hello.sent_us = in.get<std::uint32_t>();
  hello.your_sent_us = in.get<std::uint32_t>();
  hello.held_us = in.get<std::uint32_t>();
  if ((flags & kHasRateFlag) != 0) {
    const config::LineRate rate = in.get_up_to(config::kMostLineRate);
    hello.rate_in = rate == config::kAutoRate ? rate : std::max(rate, config::kLeastLineRate);
  }
  in.require(hello.interval_ms != 0);
  return in.ok() ? std::optional(hello) : std::nullopt;
}

Blob PathHello::encode() const {
  WireBuilder out;
  out.put(seqno);
  out.put(interval_ms);
  out.put(static_cast<std::uint8_t>((hears_you ? kHearsYouFlag : 0) | (wants_answer ? kWantsAnswerFlag : 0) |
                                    (standby ? kStandbyFlag : 0) | (listed ? kListedFlag : 0) |
                                    (rate_in ? kHasRateFlag : 0) | (wants_reports ? kWantsReportsFlag : 0)));
  out.put(loss);
  out.put(data_sent);
  out.put(sent_us);
  out.put(your_sent_us);
  out.put(held_us);
  if (rate_in) out.put(*rate_in);
  return std::move(out.bytes);
}

void PathMonitor::configure(Duration interval, bool standby, bool in_use) {
  if (interval != interval_) next_hello_ = {};  // The neighbour still counts on the old interval.
  interval_ = interval;
  standby_ = standby;
  metered_ = standby && !in_use;
}

void PathMonitor::try_out(Clock::time_point now) {
  if (works()) trial_.start(!metered_ && loss_out_ >= LossTrial::kHeavyLoss ? 1s : 60s, now);
}

// What is lost while the path is dead says nothing about the path once it is back.
void PathMonitor::count_data(std::uint64_t due, std::uint64_t arrived, Clock::time_point now) {
  if (heard_) loss_in_.add(due, arrived, now);
}

bool PathMonitor::handle_hello(const PathHello& hello, Clock::time_point now) {
  note_arrival(now);
  if (!count_hello(hello.seqno, now)) return false;
  neighbours_interval_ = hello.interval_ms * 1ms;
  neighbours_sent_us_ = hello.sent_us;
  last_hello_heard_ = now;
  loss_out_ = hello.loss / kLossUnits;
  loss_penalty_.update(loss_out_);
  if (hello.hears_you) sample_round_trip(hello, now);
  if (hello.wants_answer) next_hello_ = {};
  set_state(true, hello.hears_you);
  return true;
}

bool PathMonitor::count_hello(std::uint16_t seqno, Clock::time_point now) {
  const int ahead = static_cast<std::int16_t>(seqno - expected_seqno_);
  const int missed = heard_ && std::abs(ahead) <= kSeqnoReach ? ahead : 0;
  if (missed < 0) {
    loss_in_.add(0, 1, now);
    return false;
  }
  loss_in_.add(static_cast<std::uint64_t>(missed) + 1, 1, now);
  expected_seqno_ = static_cast<std::uint16_t>(seqno + 1);
  return true;
}

// Taking the least of three samples leaves out a hello that had to wait for a busy or upgrading gateway.
void PathMonitor::sample_round_trip(const PathHello& hello, Clock::time_point now) {
  const std::uint32_t away = to_microseconds(now.time_since_epoch()) - hello.your_sent_us;
  if (hello.held_us > away || away * 1us > std::min<Duration>(3min, now - restored_at_)) return;
  const Duration sample = (away - hello.held_us) * 1us;
  trial_.note_echo(hello.your_sent_us, sample, loss_out_, now);
  if (!round_trip_) round_trip_samples_.fill(sample);
  round_trip_samples_ = {round_trip_samples_[1], round_trip_samples_[2], sample};
  const Duration least = *std::min_element(round_trip_samples_.begin(), round_trip_samples_.end());
  round_trip_ = smooth_round_trip(round_trip_, least);
  delay_penalty_.update(*round_trip_);
}

void PathMonitor::set_state(bool heard, bool hears_us) {
  if (heard != heard_) next_hello_ = {};  // The neighbour must learn this at once.
  if (heard != heard_ || hears_us != hears_us_) urgent_hellos_ = heard && hears_us ? 0 : kUrgentHellos;
  heard_ = heard;
  hears_us_ = hears_us;
  if (!works()) trial_.abandon();
}

std::optional<PathHello> PathMonitor::advance(Clock::time_point now) {
  if (heard_ && now >= dead_at()) set_state(false, false);
  const bool overdue = heard_ && now >= overdue_at();
  if (overdue && !asking_) next_hello_ = {};
  asking_ = overdue;
  if (trial_.is_lossy() || loss_out_ >= (standby_ ? kStandbyTriedFrom : LossTrial::kHeavyLoss)) try_out(now);
  const bool is_question = now >= trial_.next_question();
  if (now < next_hello_ && !is_question) return std::nullopt;

  PathHello hello = make_hello(interval_, now);
  hello.wants_answer = overdue || urgent_hellos_ > 0 || is_question;
  if (is_question) trial_.note_question(hello.sent_us, metered_ ? interval_ : interval_ / 4, now);
  next_hello_ = now + period(now);
  urgent_hellos_ = std::max(urgent_hellos_ - 1, 0);
  return hello;
}

PathHello PathMonitor::make_hello(Duration interval, Clock::time_point now) {
  return {.seqno = seqno_++,
          .interval_ms = static_cast<std::uint16_t>(std::chrono::ceil<std::chrono::milliseconds>(interval).count()),
          .hears_you = heard_,
          .loss = static_cast<std::uint16_t>(loss_in() * kLossUnits),
          .sent_us = to_microseconds(now.time_since_epoch()),
          .your_sent_us = neighbours_sent_us_,
          .held_us = to_microseconds(now - last_hello_heard_)};
}

Duration PathMonitor::period(Clock::time_point now) const {
  if (heard_ && now >= overdue_at()) return std::clamp<Duration>(neighbours_interval_ / 8, 1ms, interval_);
  if (urgent_hellos_ > 0) return std::min<Duration>(interval_ / 4, 250ms);
  const bool loses = works() && std::max(loss_in(), loss_out_) >= kLosesFrom;
  return loses && !metered_ ? interval_ / 4 : interval_;
}

PathHello PathMonitor::announce_pause(Duration pause, Clock::time_point now) {
  next_hello_ = {};
  return make_hello(pause, now);
}

MonitorSnapshot PathMonitor::snapshot() const {
  return {
      seqno_,      heard_,    hears_us_, neighbours_interval_, expected_seqno_, neighbours_sent_us_, last_hello_heard_,
      round_trip_, loss_in(), loss_out_, trial_.is_lossy()};
}

void PathMonitor::restore(const MonitorSnapshot& snapshot, Clock::time_point now) {
  seqno_ = snapshot.seqno;
  set_state(snapshot.heard, snapshot.hears_us);
  neighbours_interval_ = snapshot.neighbours_interval;
  expected_seqno_ = snapshot.expected_seqno;
  neighbours_sent_us_ = snapshot.neighbours_sent_us;
  last_hello_heard_ = snapshot.last_hello_heard;
  note_arrival(now);
  restored_at_ = now;
  round_trip_ = snapshot.round_trip;
  round_trip_samples_.fill(round_trip_.value_or(0s));
  delay_penalty_.update(round_trip_.value_or(0s));
  loss_in_ = LossMeter(snapshot.loss_in);
  loss_out_ = snapshot.loss_out;
  trial_ = LossTrial(snapshot.lossy);
  loss_penalty_.update(loss_out_);
}

Clock::time_point PathMonitor::next_due() const {
  if (!heard_) return next_hello_;
  return std::min({next_hello_, trial_.next_question(), asking_ ? dead_at() : overdue_at()});
}

}  // namespace mesagate::link
