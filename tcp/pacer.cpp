#include "tcp/pacer.hpp"

namespace mesagate::tcp {

std::size_t Pacer::await_turn(const Callback& then) {
  constexpr std::uint64_t kTurnsPerSecond = 50;
  constexpr std::uint64_t kLeastBytes = 128;
  if (!turn_) charge(0);
  if (const Clock::time_point turn = turn_.value_or(Clock::time_point()); turn > Clock::now()) {
    waiting_ = then;
    wake_at(turn);
    return 0;
  }
  const config::Bandwidth rates = policy_.limits->bandwidth.value_or(config::Bandwidth());
  const std::uint64_t rate = std::min(rates.per_source.value_or(UINT64_MAX), rates.total.value_or(UINT64_MAX));
  return std::max(rate / 8 / kTurnsPerSecond, kLeastBytes);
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
