#include "drivers/link/path/path_rate.hpp"

#include <algorithm>

#include "drivers/link/path/mtu_search.hpp"

namespace mesagate::link {
namespace {

/// 0 stands for no limit.
std::uint64_t lower_limit(std::uint64_t one, std::uint64_t other) {
  return one == 0 || other == 0 ? std::max(one, other) : std::min(one, other);
}

}  // namespace

void PathRate::set_line(const Line& line) {
  if (line.bandwidth.in != line_.bandwidth.in) share_of_in_ = config::kMostLineRate;
  line_ = line;
  update_limit();
}

void PathRate::set_neighbours_in(std::optional<config::LineRate> rate, bool has_reports) {
  neighbours_in_ = rate;
  has_reports_ = has_reports;
  update_limit();
}

void PathRate::set_found(std::uint64_t bits_per_second) {
  found_ = bits_per_second;
  update_limit();
}

void PathRate::update_limit() {
  if (!is_automatic()) found_ = 0;
  if (!is_automatic() && !neighbours_in_) return limit_.reset();
  if (!limit_) limit_ = std::make_shared<BandwidthLimit>();
  limit_->bits_per_second.store(lower_limit(found_, neighbours_in_.value_or(0)), std::memory_order_relaxed);
}

void PathRate::count_control_frame(std::size_t bytes) const {
  for (BandwidthLimit* limit : {line_.limit.get(), limit_.get()}) {
    if (limit != nullptr) limit->control_bytes.fetch_add(bytes, std::memory_order_relaxed);
  }
}

LineUse PathRate::measure_use(std::uint64_t bytes, Duration elapsed) {
  use_of_in_ =
      static_cast<std::uint64_t>(static_cast<double>(bytes * 8) / std::chrono::duration<double>(elapsed).count());
  return {use_of_in_, our_in().value_or(0)};
}

// A neighbour that sends far less than either share can wait for the next hello.
bool PathRate::set_share_of_in(std::uint64_t share) {
  const std::uint64_t before = our_in().value_or(0);
  share_of_in_ = share;
  const auto [lower, higher] = std::minmax(before, share);
  return higher - lower > lower / 20 && use_of_in_ > lower / 2;
}

Duration PathRate::pause_after_probe(std::uint64_t bytes) const {
  const std::uint64_t rate = bits_per_second();
  return std::chrono::milliseconds(rate == 0 ? 0 : bytes * 8 * 20 * 1000 / rate);
}

std::uint16_t PathRate::largest_mtu() const {
  constexpr std::uint64_t kLeastJumboRate = 30'000'000;
  return lower_limit(bits_per_second(), kLeastJumboRate) < kLeastJumboRate ? kEthernetMtu : kMaxMtu;
}

std::optional<config::LineRate> PathRate::our_in() const {
  return line_.bandwidth.in ? std::optional(std::min(*line_.bandwidth.in, share_of_in_)) : std::nullopt;
}

bool PathRate::is_automatic() const {
  return has_reports_ && (line_.bandwidth.out == config::kAutoRate || neighbours_in_ == config::kAutoRate);
}

std::uint64_t PathRate::bits_per_second() const {
  return lower_limit(line_.bandwidth.out.value_or(0), lower_limit(found_, neighbours_in_.value_or(0)));
}

}  // namespace mesagate::link
