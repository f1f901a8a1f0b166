// How fast we may send on one path. Our line's `out` and the neighbour's `in` each set a limit, and either may be
// `auto`.
#pragma once

#include <memory>

#include "config/line_bandwidth.hpp"
#include "drivers/link/bandwidth_limit.hpp"

namespace mesagate::link {

/// One of our lines: an uplink, or the one that an interface has without `uplinks`.
struct Line {
  config::LineBandwidth bandwidth{};
  /// Null unless `out` is a number. All paths on the line share it.
  std::shared_ptr<BandwidthLimit> limit{};
};

class PathRate {
 public:
  void set_line(const Line& line);
  /// Without `has_reports`, `auto` cannot work.
  void set_neighbours_in(std::optional<config::LineRate> rate, bool has_reports);
  /// What `auto` has found, or 0 for no limit.
  void set_found(std::uint64_t bits_per_second);
  /// With all its headers.
  void count_control_frame(std::size_t bytes) const;

  [[nodiscard]] bool is_automatic() const;
  [[nodiscard]] const Line& line() const { return line_; }
  [[nodiscard]] std::optional<config::LineRate> neighbours_in() const { return neighbours_in_; }
  /// Null unless the neighbour has told its `in`, or the rate is automatic.
  [[nodiscard]] const std::shared_ptr<BandwidthLimit>& limit() const { return limit_; }
  /// The lower of the two limits, or 0 if there is none just now.
  [[nodiscard]] std::uint64_t bits_per_second() const;

 private:
  void update_limit();

  Line line_;
  std::optional<config::LineRate> neighbours_in_;
  bool has_reports_ = false;
  std::uint64_t found_ = 0;
  std::shared_ptr<BandwidthLimit> limit_;
};

}  // namespace mesagate::link
