// The sender's part in `bandwidth: auto`, for one path. The transmit monitor notes the departures, and the control
// process brings the neighbour's reports.
#pragma once

#include <memory>

#include "drivers/link/rate/rate_search.hpp"
#include "monitor/monitor.hpp"

namespace mesagate::link::rate {

class AutoRate {
 public:
  /// Switching it off forgets all that was found.
  void advance(bool is_on, Clock::time_point now) {
    if (is_on && !departures_) departures_ = std::make_shared<Monitor<Departures>>("link departures");
    if (!is_on && departures_) *this = {};
    search_.advance(now);
  }

  /// False if the report is malformed. `overhead` is the size of the headers in front of a frame.
  bool handle_report(KeyId key, Bytes body, std::size_t overhead, Clock::time_point now) {
    const auto report = Report::decode(body);
    if (!report || !departures_) return report.has_value();
    const auto sample = departures_->enter()->match(key, *report, overhead);
    if (sample) search_.add(*sample, now);
    return true;
  }

  void restore(std::uint64_t limit, Clock::time_point now) { search_.restore(limit, now); }

  /// In bits per second, or 0 for none.
  [[nodiscard]] std::uint64_t limit() const { return search_.limit(); }
  /// Null while it is off.
  [[nodiscard]] const std::shared_ptr<Monitor<Departures>>& departures() const { return departures_; }

 private:
  std::shared_ptr<Monitor<Departures>> departures_;
  RateSearch search_;
};

}  // namespace mesagate::link::rate
