#include "router/mesh/v1/hello_exchange.hpp"

#include <bit>

namespace mesagate::babel {
namespace {

using namespace std::chrono_literals;

constexpr int kHistoryBits = 16;

std::uint32_t timestamp(Clock::time_point time) { return static_cast<std::uint32_t>(time.time_since_epoch() / 1us); }

Duration interval_of(const Hello& hello) { return std::max<int>(hello.interval_ms, 1) * 1ms; }

}  // namespace

void HelloExchange::set_hello(Duration hello) {
  if (hello != hello_) next_hello_ = {};  // The neighbour still counts on the old interval.
  hello_ = hello;
}

void HelloExchange::receive(const Message& message, Clock::time_point now) {
  if (const auto* hello = std::get_if<Hello>(&message)) handle_hello(*hello, now);
  if (const auto* ihu = std::get_if<Ihu>(&message)) handle_ihu(*ihu, now);
}

// Keeps the Hello history of RFC 8966, appendix A.1.
void HelloExchange::handle_hello(const Hello& hello, Clock::time_point now) {
  const int ahead = static_cast<std::int16_t>(hello.seqno - expected_seqno_);
  if (!last_hello_ || std::abs(ahead) > kHistoryBits) {
    history_ = 0;
    next_hello_ = now;  // so that a new link is up in two round trips rather than two intervals
  } else {
    history_ = static_cast<std::uint16_t>(ahead >= 0 ? unsigned{history_} << ahead : unsigned{history_} >> -ahead);
  }
  history_ = static_cast<std::uint16_t>(unsigned{history_} << 1U | 1U);
  expected_seqno_ = static_cast<Seqno>(hello.seqno + 1);
  hello_deadline_ = now + interval_of(hello) * 3 / 2;
  last_hello_ = hello;
  last_heard_ = now;
}

void HelloExchange::handle_ihu(const Ihu& ihu, Clock::time_point now) {
  if (!last_hello_) return;
  txcost_ = std::max(ihu.rxcost, link::kBaseCost);
  txcost_expires_ =
      now + interval_of(*last_hello_) * 21 / 2;  // 3.5 of the standard's IHU intervals, which are three Hellos
  const std::uint32_t away = timestamp(now) - ihu.your_sent_us;
  const std::uint32_t held = last_hello_->sent_us - ihu.received_us;
  if (held > away || away * 1us >= 3min) return;
  round_trip_ = link::smooth_round_trip(round_trip_, (away - held) * 1us);
  penalty_.update(*round_trip_);
}

void HelloExchange::advance(Clock::time_point now, double jitter, std::vector<Message>& out) {
  while (hello_deadline_ <= now) {
    history_ = static_cast<std::uint16_t>(unsigned{history_} << 1U);
    ++expected_seqno_;
    hello_deadline_ = history_ == 0 ? Clock::time_point::max() : hello_deadline_ + interval_of(*last_hello_);
  }
  if (txcost_expires_ <= now) {
    txcost_ = kInfinity;
    txcost_expires_ = Clock::time_point::max();
  }
  if (now < next_hello_ && rxcost() == sent_rxcost_) return;
  next_hello_ = now + std::chrono::floor<Duration>(hello_ * (1 - jitter / 10));
  add_hello(hello_, now, out);
}

void HelloExchange::add_hello(Duration interval, Clock::time_point now, std::vector<Message>& out) {
  sent_rxcost_ = rxcost();
  out.emplace_back(Hello{seqno_++,
                         static_cast<std::uint16_t>(std::chrono::ceil<std::chrono::milliseconds>(interval).count()),
                         timestamp(now)});
  if (last_hello_) out.emplace_back(Ihu{sent_rxcost_, last_hello_->sent_us, timestamp(last_heard_)});
}

void HelloExchange::announce_pause(Duration pause, Clock::time_point now, std::vector<Message>& out) {
  add_hello(std::max(hello_, pause), now, out);
  next_hello_ = {};
}

HelloSnapshot HelloExchange::snapshot(NeighbourId neighbour) const {
  return {neighbour, seqno_,     expected_seqno_, history_, last_hello_.value_or(Hello{}).interval_ms,
          txcost_,   round_trip_};
}

void HelloExchange::restore(const HelloSnapshot& snapshot, Clock::time_point now) {
  seqno_ = snapshot.seqno;
  if (snapshot.interval_ms == 0) return;
  expected_seqno_ = snapshot.expected_seqno;
  history_ = snapshot.history;
  // The timestamps that we echo until the next Hello say that it was held for an hour, so they give no sample.
  last_hello_ = {.interval_ms = snapshot.interval_ms, .sent_us = 0};
  last_heard_ = now - 1h;
  hello_deadline_ = now + interval_of(*last_hello_) * 3 / 2;
  txcost_ = snapshot.txcost;
  txcost_expires_ = now + interval_of(*last_hello_) * 21 / 2;
  round_trip_ = snapshot.round_trip;
  penalty_.update(round_trip_.value_or(0s));
}

Clock::time_point HelloExchange::next_due() const { return std::min({next_hello_, hello_deadline_, txcost_expires_}); }

Metric HelloExchange::rxcost() const {
  return std::popcount(history_ & 7U) >= 2 ? static_cast<Metric>(link::kBaseCost + standby_penalty_) : kInfinity;
}

Metric HelloExchange::cost() const {
  return is_heard() ? static_cast<Metric>(std::min<int>(txcost_ + penalty_.value() + standby_penalty_, kInfinity))
                    : kInfinity;
}

}  // namespace mesagate::babel
