#include "generator/histogram.hpp"

#include <bit>
#include <cmath>
#include <numeric>

namespace mesagate::generator {

// A bucket is the value's leading eight bits, with how far they were shifted.
void Histogram::add(Duration latency) {
  const auto value = static_cast<std::uint64_t>(std::max<Duration::rep>(latency.count(), 0));
  const std::size_t shift = 63 - kSubBucketBits - static_cast<unsigned>(std::countl_zero(value | kSubBuckets));
  ++buckets_[shift * kSubBuckets + (value >> shift)];
  ++count_;
  sum_ += static_cast<double>(value);
  max_ = std::max(max_, latency);
}

Duration Histogram::highest_in(std::size_t bucket) {
  const std::size_t shift = std::max<std::size_t>(bucket / kSubBuckets, 1) - 1;
  return Duration(((bucket - shift * kSubBuckets + 1) << shift) - 1);
}

Duration Histogram::mean() const {
  return Duration(count_ == 0 ? 0 : std::llround(sum_ / static_cast<double>(count_)));
}

Duration Histogram::quantile(double fraction) const {
  const auto wanted = static_cast<std::uint64_t>(std::ceil(fraction * static_cast<double>(count_)));
  std::uint64_t seen = 0;
  for (std::size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
    seen += buckets_[bucket];
    if (seen >= wanted) return std::min(highest_in(bucket), max_);
  }
  return max_;
}

std::vector<Histogram::Row> Histogram::rows() const {
  std::vector<Row> rows;
  std::uint64_t seen = 0;
  for (std::size_t first = 0; seen < count_; first += kSubBuckets) {
    const auto octave = std::span(buckets_).subspan(first, kSubBuckets);
    const std::uint64_t count = std::accumulate(octave.begin(), octave.end(), std::uint64_t{0});
    seen += count;
    if (seen != 0) rows.push_back({highest_in(first + kSubBuckets - 1), count});
  }
  return rows;
}

}  // namespace mesagate::generator
