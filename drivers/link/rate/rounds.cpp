#include "drivers/link/rate/rounds.hpp"

#include <algorithm>
#include <cmath>

namespace mesagate::link::rate {
namespace {

constexpr double kFewestSamples = 5;
constexpr double kMostSamples = 13;
constexpr double kJitterPerSample = 0.002;

double least_delay(std::span<const Sample> samples) {
  return std::ranges::min_element(samples, {}, &Sample::delay)->delay;
}

}  // namespace

std::optional<Round> Rounds::add(const Sample& sample) {
  if (!samples_.empty()) {
    // One sample counts for little more than the jitter so far, so that a stall or a new route does not pass for it.
    const double change = sample.delay - samples_.back().delay;
    jitter_ += (std::min(std::abs(change - last_change_), 3 * jitter_ + 0.008) - jitter_) / 16;
    last_change_ = change;
  }
  samples_.push_back(sample);
  const double wanted = std::min(std::floor(kFewestSamples + jitter_ / kJitterPerSample), kMostSamples);
  if (static_cast<double>(samples_.size()) < wanted) return std::nullopt;

  const Sample first = samples_.front();
  const double early = least_delay(std::span(samples_).first(samples_.size() / 2));
  const double late = least_delay(std::span(samples_).last(samples_.size() / 2));
  const double least = least_delay(samples_);
  samples_ = {sample};
  const double duration = in_seconds(sample.sent_at - first.sent_at) + sample.delay - first.delay;
  const double sent = sample.bytes_sent - first.bytes_sent;
  const double arrived = sample.bytes_arrived - first.bytes_arrived;
  if (duration <= 0 || sent <= 0 || arrived <= 0) return std::nullopt;
  return Round{.began = first.sent_at,
               .ended = sample.sent_at,
               .duration = duration,
               .delay = least,
               .late_delay = late,
               .rise = late - early,
               .jitter = jitter_,
               .frames = std::max(sample.frames_sent - first.frames_sent, 1.0),
               .loss = std::max(1 - arrived / sent, -1.0),
               .sending_rate = 8 * sent / std::max(in_seconds(sample.sent_at - first.sent_at), 0.001),
               .delivery_rate = 8 * arrived / duration};
}

}  // namespace mesagate::link::rate
