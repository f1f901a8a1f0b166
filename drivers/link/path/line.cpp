#include "drivers/link/path/line.hpp"

#include <algorithm>

namespace mesagate::link {

std::vector<Line> lines_of(const config::Interface& interface, std::span<const Line> earlier) {
  std::vector<Line> lines;
  const config::LineBandwidth common = interface.bandwidth.value_or(config::LineBandwidth{});
  const auto add = [&](const std::string& name, const config::LineBandwidth& own) {
    Line& line = lines.emplace_back(Line{name, {own.out ? own.out : common.out, own.in ? own.in : common.in}});
    const config::LineRate out = line.bandwidth.out.value_or(config::kAutoRate);
    if (out == config::kAutoRate) return;
    const auto former = std::ranges::find(earlier, name, &Line::name);
    line.limit = former != earlier.end() && former->limit ? former->limit : std::make_shared<BandwidthLimit>();
    line.limit->bits_per_second.store(out, std::memory_order_relaxed);
  };
  add("", common);
  for (const config::Uplink& uplink : interface.uplinks) add(uplink.from, uplink.bandwidth.value_or(common));
  return lines;
}

// A path that uses most of its share is taken to want more, and so is the busiest one.
std::uint64_t fair_share(std::uint64_t line_in, std::vector<LineUse> uses) {
  std::uint64_t total = 0;
  std::uint64_t most = 0;
  for (LineUse& use : uses) {
    total += use.bits_per_second;
    most = std::max(most, use.bits_per_second);
    if (use.bits_per_second >= use.share / 5 * 4) use.bits_per_second = line_in;
  }
  std::ranges::sort(uses, {}, &LineUse::bits_per_second);
  std::uint64_t left = line_in;
  std::size_t wanting = std::max<std::size_t>(uses.size(), 1);
  for (const LineUse& use : uses) {
    if (wanting == 1 || use.bits_per_second >= left / wanting) break;
    left -= use.bits_per_second;
    --wanting;
  }
  // While several bring in more than `in` together, the modem has a queue. It needs room to drain.
  if (total > line_in + line_in / 50 && total - most > line_in / 20) left -= left / 3;
  return std::max(left / wanting, config::kLeastLineRate);
}

}  // namespace mesagate::link
