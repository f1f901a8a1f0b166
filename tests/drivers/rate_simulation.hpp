// Senders that find their rates across one bottleneck, on a virtual clock. Each has a call, which goes first, and bulk
// traffic. The pacing is a plain stand-in for the link's queue.
#pragma once

#include <algorithm>
#include <cmath>
#include <list>
#include <map>
#include <random>

#include "drivers/link/rate/rate_search.hpp"

namespace mesagate::test {

/// A token bucket with a drop-tail queue, as `tbf` makes it. Times are in seconds, and rates in bits per second.
struct Bottleneck {
  double rate = 5e6;
  double queue = 0.5;
  double burst_bytes = 10000;
  double delay = 0.01;
  double jitter = 0;
  bool reorders = false;
  double loss = 0;  // Behind the queue.
  bool prefers_calls = false;
  double report_delay = 0.01;
};

/// What has become of one sender's traffic since the last measurement began.
struct RateFigures {
  [[nodiscard]] double call_delay(double quantile) const {
    std::vector<double> sorted = call_delays;
    std::sort(sorted.begin(), sorted.end());
    return sorted.at(static_cast<std::size_t>(quantile * static_cast<double>(sorted.size() - 1)));
  }
  [[nodiscard]] double call_loss() const { return calls_lost / (calls_lost + static_cast<double>(call_delays.size())); }
  [[nodiscard]] double bulk_rate() const { return bulk_bits / time; }

  double time = 0;
  double time_limited = 0;
  std::vector<double> call_delays;
  double calls_lost = 0;
  double bulk_bits = 0;  // Of payload.
  int reports = 0;
};

struct RateSender {
  double bulk = 8e6;
  bool is_tcp = false;
  bool is_automatic = true;
  double clock_drift = 0;
  double sender_stalled_until = 0;
  double receiver_stalled_until = 0;
  link::KeyId key{1};

  link::rate::RateSearch search;
  RateFigures figures;

  link::rate::Departures departures;
  std::map<link::KeyId, link::rate::Reporter> reporters;
  std::map<link::KeyId, std::uint64_t> counters;
  double next_call = 0;
  double waiting = 0;  // Bulk datagrams.
  double credit = 0;   // Bytes.
  // TCP in the manner of Reno.
  double window = 10;
  bool is_starting = true;
  double in_flight = 0;
  double last_halved = 0;
};

class RateSimulation {
 public:
  explicit RateSimulation(unsigned seed) : random_(seed), clock_offset_(1e4 * chance()) { add(); }

  RateSender& add() {
    senders_.emplace_back().next_call = now + 0.02 * chance();
    return senders_.back();
  }
  RateSender& sender() { return senders_.front(); }

  /// Returns the first sender's figures for this time.
  RateFigures run(double time) {
    for (RateSender& one : senders_) one.figures = {};
    for (const double end = now + time; now < end;) {
      const double step = 0.0005 + 0.001 * chance();
      now += step;
      while (!events_.empty() && events_.begin()->first <= now) handle(events_.extract(events_.begin()).mapped());
      for (RateSender& one : senders_) serve(one, step);
    }
    return sender().figures;
  }
  double chance() { return static_cast<double>(random_()) / static_cast<double>(std::mt19937::max()); }

  Bottleneck line;
  double now = 0;

 private:
  static constexpr std::size_t kHeaders = 28;
  static constexpr double kCallBytes = 228;
  static constexpr double kBulkBytes = 1268;
  static constexpr double kBulkPayloadBits = 1200 * 8;

  struct Event {
    enum class Kind : std::uint8_t { call, bulk, report, ack, loss };
    Kind kind = Kind::call;
    RateSender* sender = nullptr;
    double sent_at = 0;
    link::KeyId key{};
    link::rate::Report report{};
  };

  static Clock::time_point at(double time) {
    return Clock::time_point(std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(time + 3600)));
  }

  void serve(RateSender& one, double step) {
    one.search.advance(at(now));
    const auto limit = static_cast<double>(one.search.limit());
    one.figures.time += step;
    if (limit != 0) one.figures.time_limited += step;
    if (!one.is_tcp) one.waiting += one.bulk * step / kBulkPayloadBits;
    while (one.is_tcp && one.in_flight < one.window) {
      ++one.waiting;
      ++one.in_flight;
    }
    if (now < one.sender_stalled_until) return;

    one.credit = limit == 0 ? 1e6 : std::min(one.credit + limit / 8 * step, limit / 8 * 0.002);
    while (one.next_call <= now) {
      send(one, Event::Kind::call);
      one.next_call += 0.02;
    }
    while (one.waiting >= 1 && one.credit > 0) {
      send(one, Event::Kind::bulk);
      --one.waiting;
    }
    const double room = 5 + limit * 0.03 / kBulkPayloadBits;
    while (limit != 0 && one.waiting > room) {
      events_.insert({now + 0.02, {Event::Kind::loss, &one, now}});
      --one.waiting;
    }
  }

  void send(RateSender& one, Event::Kind kind) {
    const bool is_call = kind == Event::Kind::call;
    const double bytes = is_call ? kCallBytes : kBulkBytes;
    const std::uint64_t counter = one.counters[one.key]++;
    one.credit -= bytes;
    one.departures.note({one.key, counter, 1, static_cast<std::uint64_t>(bytes) - kHeaders,
                         static_cast<std::uint8_t>(is_call ? 46 : 0)},
                        at(now));

    const bool overtakes = is_call && line.prefers_calls;
    const double done = std::max(busy_until_, now - line.burst_bytes * 8 / line.rate) + bytes * 8 / line.rate;
    const bool fits = overtakes || done - now <= line.queue;
    if (fits) busy_until_ = done;
    double arrival = (overtakes ? now : std::max(now, done)) + line.delay + line.jitter * chance();
    if (!fits || chance() < line.loss) {
      if (is_call) ++one.figures.calls_lost;
      if (!is_call) events_.insert({arrival + line.report_delay, {Event::Kind::loss, &one, now}});
      return;
    }
    if (!line.reorders && !overtakes) last_arrival_ = arrival = std::max(arrival, last_arrival_);
    events_.insert({arrival, {kind, &one, now, one.key, {.counter = counter}}});
  }

  void handle(const Event& event) {
    RateSender& one = *event.sender;
    if (event.kind == Event::Kind::call || event.kind == Event::Kind::bulk) return arrive(one, event);
    if (event.kind == Event::Kind::report) {
      if (const auto sample = one.departures.match(event.key, event.report, kHeaders)) one.search.add(*sample, at(now));
      return;
    }
    if (!one.is_tcp) return;
    --one.in_flight;
    if (event.kind == Event::Kind::ack) one.window += one.is_starting ? 1 : 1 / one.window;
    if (event.kind == Event::Kind::ack || event.sent_at <= one.last_halved) return;
    one.window = std::max(0.7 * one.window, 2.0);
    one.is_starting = false;
    one.last_halved = now;
  }

  void arrive(RateSender& one, const Event& event) {
    if (now < one.receiver_stalled_until) {
      events_.insert({one.receiver_stalled_until, event});
      return;
    }
    const bool is_call = event.kind == Event::Kind::call;
    if (is_call) one.figures.call_delays.push_back(now - event.sent_at);
    if (!is_call) one.figures.bulk_bits += kBulkPayloadBits;
    if (!is_call && one.is_tcp) events_.insert({now + line.report_delay, {Event::Kind::ack, &one}});
    const auto bytes = static_cast<std::size_t>(is_call ? kCallBytes : kBulkBytes) - kHeaders;
    const auto report = one.reporters[event.key].note_arrival(event.report.counter, bytes,
                                                              at(now * (1 + one.clock_drift) + clock_offset_));
    if (!report || !one.is_automatic) return;
    ++one.figures.reports;
    if (chance() >= line.loss)
      events_.insert({now + line.report_delay, {Event::Kind::report, &one, now, event.key, *report}});
  }

  std::mt19937 random_;
  double clock_offset_;
  std::list<RateSender> senders_;
  std::multimap<double, Event> events_;
  double busy_until_ = -1;
  double last_arrival_ = 0;
};

}  // namespace mesagate::test
