#include "generator/load.hpp"

#include <charconv>
#include <cmath>

#include "generator/test_payload.hpp"

namespace mesagate::generator {

Sizes Sizes::parse(std::string_view text) {
  // The simple IMIX is IP packets of 40, 576 and 1500 bytes. These are their UDP payloads, the first raised to hold a
  // probe.
  if (lower_case(text) == "imix") text = "24:7,548:4,1472:1";
  Sizes sizes;
  sizes.ranges_.clear();
  for (std::size_t start = 0; start <= text.size();) {
    const std::string_view item = text.substr(start, text.find(',', start) - start);
    start += item.size() + 1;
    const std::string_view range = item.substr(0, item.find(':'));
    const std::size_t dash = range.find('-');
    const std::size_t least = parse_integer(range.substr(0, dash), TestPayload::kHeaderBytes, TestPayload::kMaxBytes);
    const std::size_t most =
        dash == std::string_view::npos ? least : parse_integer(range.substr(dash + 1), least, TestPayload::kMaxBytes);
    const std::size_t weight = range.size() == item.size() ? 1 : parse_integer(item.substr(range.size() + 1), 1, 1000);
    sizes.ranges_.insert(sizes.ranges_.end(), weight, {least, most});
  }
  return sizes;
}

std::size_t Sizes::draw(std::mt19937_64& random) const {
  const auto [least, most] = ranges_[ranges_.size() == 1 ? 0 : random() % ranges_.size()];
  return least == most ? least : least + random() % (most - least + 1);
}

std::optional<std::size_t> Sizes::fixed() const {
  if (ranges_.size() != 1 || ranges_[0].first != ranges_[0].second) return std::nullopt;
  return ranges_[0].first;
}

bool Load::has_expected_content(Bytes reply) const {
  return std::ranges::all_of(
      expected, [&](const std::string& part) { return text_of(reply).find(part) != std::string_view::npos; });
}

Schedule::Schedule(const Load& load)
    : pacing_(load.pacing), gap_(load.rate == 0 ? 0 : 1e9 * load.burst / load.rate), random_(load.seed + 1) {}

void Schedule::advance() {
  ++bursts_;
  // Multiplying rather than adding up keeps rounding errors from growing with the run.
  due_ = pacing_ == Pacing::constant ? std::round(gap_ * static_cast<double>(bursts_))
                                     : due_ + gap_ * std::exponential_distribution()(random_);
}

void Schedule::follow(Duration captured_at, double speed) {
  due_ = std::min(static_cast<double>(captured_at.count()) / speed, 1e18);  // so that due() cannot overflow
}

double parse_rate(std::string_view text) {
  if (lower_case(text) == "max") return 0;
  double rate = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), rate);
  std::string_view unit(end, text.end());
  if (unit.ends_with("/s")) unit.remove_suffix(2);
  if (unit == "k" || unit == "K") rate *= 1e3;
  if (unit == "M") rate *= 1e6;
  const bool known_unit = unit.empty() || unit == "k" || unit == "K" || unit == "M";
  if (error != std::errc() || !known_unit || !(rate >= 0.01 && rate <= 1e9))
    throw ParseError("'{}' is not a number of datagrams a second from 0.01 up, such as 5000, 2.5k, 1M or max", text);
  return rate;
}

}  // namespace mesagate::generator
