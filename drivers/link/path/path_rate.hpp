// How fast we may send on one path. Our line's `out` and the neighbour's `in` each set a limit, and either may be
// `auto`.
#pragma once

#include "drivers/link/path/line.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link {

class PathRate {
 public:
  void set_line(const Line& line);
  /// Without `has_reports`, `auto` cannot work.
  void set_neighbours_in(std::optional<config::LineRate> rate, bool has_reports);
  /// What `auto` has found, or 0 for no limit.
  void set_found(std::uint64_t bits_per_second);
  /// With all its headers.
  void count_control_frame(std::size_t bytes) const;

  /// Takes the bytes that have arrived since the last call, with all headers.
  LineUse measure_use(std::uint64_t bytes, Duration elapsed);
  /// True if the neighbour should hear of it at once.
  bool set_share_of_in(std::uint64_t share);

  /// So long that the probes of the MTU take at most 5% of the rate.
  [[nodiscard]] Duration pause_after_probe(std::uint64_t bytes) const;
  /// On a slow line, a call would wait too long behind a jumbo frame, or behind the probe for one.
  [[nodiscard]] std::uint16_t largest_mtu() const;

  [[nodiscard]] bool is_automatic() const;
  [[nodiscard]] const Line& line() const { return line_; }
  [[nodiscard]] std::optional<config::LineRate> neighbours_in() const { return neighbours_in_; }
  /// What we tell the neighbour.
  [[nodiscard]] std::optional<config::LineRate> our_in() const;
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
  std::uint64_t share_of_in_ = config::kMostLineRate;
  std::uint64_t use_of_in_ = 0;
  std::shared_ptr<BandwidthLimit> limit_;
};

}  // namespace mesagate::link
