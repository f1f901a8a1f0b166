// Latencies in fixed memory, to within 1% of their value.
#pragma once

#include <vector>

#include "base/parse.hpp"

namespace mesagate::generator {

class Histogram {
 public:
  /// A negative latency, from clocks that disagree, counts as 0.
  void add(Duration latency);

  [[nodiscard]] std::uint64_t count() const { return count_; }
  [[nodiscard]] Duration max() const { return max_; }
  [[nodiscard]] Duration mean() const;
  /// The latency that this fraction of the samples does not exceed.
  [[nodiscard]] Duration quantile(double fraction) const;

  struct Row {
    Duration below;
    std::uint64_t count;
  };
  /// The samples by powers of two, from the first row that has any to the last.
  [[nodiscard]] std::vector<Row> rows() const;

 private:
  static constexpr unsigned kSubBucketBits = 7;
  static constexpr std::size_t kSubBuckets = 1U << kSubBucketBits;
  static Duration highest_in(std::size_t bucket);

  std::vector<std::uint64_t> buckets_ = std::vector<std::uint64_t>((64 - kSubBucketBits) * kSubBuckets);
  std::uint64_t count_ = 0;
  double sum_ = 0;  // in nanoseconds
  Duration max_{};
};

}  // namespace mesagate::generator
