#include "drivers/link/rate/departures.hpp"

#include <algorithm>
#include <cstdlib>

namespace mesagate::link::rate {
namespace {

constexpr std::size_t kMaxDepartures = 8192;
constexpr std::chrono::seconds kDepartureLife{8};
constexpr std::chrono::milliseconds kDepartureGrain{1};
constexpr std::int64_t kMaxLeadBytes = 30000;

}  // namespace

void Departures::note(const Batch& batch, Clock::time_point now) {
  vote(batch);
  if (!entries_.empty() && entries_.back().key != batch.key) entries_.clear();
  Entry* last = entries_.empty() ? nullptr : &entries_.back();
  if (last != nullptr && last->dscp == batch.dscp && now - last->at < kDepartureGrain) {
    last->frames += batch.frames;
    last->bytes += batch.bytes;
  } else {
    entries_.push_back({batch, now, frames_, bytes_});
    while (entries_.size() > kMaxDepartures || now - entries_.front().at > kDepartureLife) entries_.pop_front();
  }
  frames_ += batch.frames;
  bytes_ += batch.bytes;
}

// A router may let one DSCP overtake another, so only the one that carries most of the bytes shows the line's queue.
// This is Boyer and Moore's majority vote, with a cap on the lead so that it follows a change.
void Departures::vote(const Batch& batch) {
  const auto bytes = static_cast<std::int64_t>(batch.bytes);
  main_dscps_lead_ += batch.dscp == main_dscp_ ? bytes : -bytes;
  if (main_dscps_lead_ < 0) main_dscp_ = batch.dscp;
  main_dscps_lead_ = std::min(std::abs(main_dscps_lead_), kMaxLeadBytes);
}

std::optional<Sample> Departures::match(KeyId key, const Report& report, std::size_t overhead) {
  const auto later = std::ranges::upper_bound(entries_, report.counter, {}, &Entry::first_counter);
  if (later == entries_.begin()) return std::nullopt;
  const auto entry = std::prev(later);
  if (entry->key != key || entry->dscp != main_dscp_ || report.counter - entry->first_counter >= entry->frames)
    return std::nullopt;
  const std::uint64_t within = report.counter - entry->first_counter + 1;
  const std::uint64_t frames = entry->frames_before + within;
  const std::uint64_t bytes = entry->bytes_before + entry->bytes * within / entry->frames + frames * overhead;
  Sample sample{
      .sent_at = entry->at, .frames_sent = static_cast<double>(frames), .bytes_sent = static_cast<double>(bytes)};

  if (last_) {
    const auto& [last_key, last_report, last] = *last_;
    const auto change_us = static_cast<std::int32_t>(report.arrived_us - last_report.arrived_us -
                                                     (wire_time(sample.sent_at) - wire_time(last.sent_at)));
    if (sample.sent_at - last.sent_at + std::chrono::microseconds(change_us) <= Clock::duration{}) return std::nullopt;
    sample.delay = last.delay + change_us / 1e6;
    // The totals start again with new keys, and when the neighbour is upgraded. Then nothing counts as lost.
    const double new_frames = static_cast<std::int32_t>(report.frames - last_report.frames);
    const double new_bytes = report.bytes - last_report.bytes;
    const bool continues = key == last_key && new_frames > 0;
    sample.bytes_arrived = last.bytes_arrived + (continues ? new_bytes + new_frames * static_cast<double>(overhead)
                                                           : sample.bytes_sent - last.bytes_sent);
  }
  last_ = {key, report, sample};
  return sample;
}

}  // namespace mesagate::link::rate
