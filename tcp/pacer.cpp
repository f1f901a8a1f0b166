#include "tcp/pacer.hpp"

namespace mesagate::tcp {

// The turns of many connections may come at once, as when all have been quiet. So a turn is shorter the further the
// source or the route is over its rate, or they could together run up a debt that held back all others for minutes.
std::size_t Pacer::await_turn(const Callback& then) {
  constexpr std::chrono::duration<double> kLongestTurn = std::chrono::milliseconds(20);
  constexpr std::size_t kLeastBytes = 128;
  const Clock::time_point now = Clock::now();
  const Clock::time_point end_of_queue = limiter_.charge_stream(flow_, *policy_.limits, direction_, 0, now);
  const Clock::time_point turn = turn_.emplace(turn_.value_or(end_of_queue));
  if (turn > now) {
    waiting_ = then;
    wake_at(turn);
    return 0;
  }
  const config::Bandwidth rates = policy_.limits->bandwidth.value_or(config::Bandwidth());
  const std::uint64_t rate = std::min(rates.per_source.value_or(UINT64_MAX), rates.total.value_or(UINT64_MAX));
  const double part = kLongestTurn / (kLongestTurn + std::max(end_of_queue - now, Duration()));
  return std::max(static_cast<std::size_t>(static_cast<double>(rate) / 8 * kLongestTurn.count() * part), kLeastBytes);
}

void Pacer::charge(std::size_t bytes) {
  if (policy_.has_bandwidth()) turn_ = limiter_.charge_stream(flow_, *policy_.limits, direction_, bytes, Clock::now());
}

void Pacer::start_afresh() {
  turn_.reset();
  if (waiting_) wake_at(Clock::now());
}

void Pacer::wake_at(Clock::time_point time) {
  timer_.at(time, [this] { std::exchange(waiting_, {})(); });
}

}  // namespace mesagate::tcp
