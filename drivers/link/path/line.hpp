// Our lines to the world, as `bandwidth` describes them. Each uplink is one, and all other ways out are one more.
#pragma once

#include <map>
#include <memory>
#include <set>
#include <span>

#include "config/config.hpp"
#include "drivers/link/bandwidth_limit.hpp"

namespace mesagate::link {

struct Line {
  /// That of the uplink, or empty.
  std::string name{};
  config::LineBandwidth bandwidth{};
  /// Null unless `out` is a number. All paths on the line share it.
  std::shared_ptr<BandwidthLimit> limit{};
  /// The uplink's. A neighbour that has dialled one of them is on this line.
  std::set<Ip> addresses{};
};

/// The first has no name. A line keeps its limit from `earlier`, and with that what it has sent lately.
std::vector<Line> lines_of(const config::Interface& interface, std::span<const Line> earlier);

/// What one path has lately brought in over a line.
struct LineUse {
  std::uint64_t bits_per_second = 0;
  /// What its neighbour was allowed.
  std::uint64_t share = 0;
};

/// How much each path may bring in, so that together they fill the line and no more. What the modest ones leave is
/// split evenly between those that want more.
std::uint64_t fair_share(std::uint64_t line_in, std::vector<LineUse> uses);

}  // namespace mesagate::link
