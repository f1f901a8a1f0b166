// What one host has done with the DNS queries that it was sent. Any thread may count and read.
#pragma once

#include <atomic>
#include <bit>

#include "base/parse.hpp"
#include "packet/dns/message.hpp"

namespace mesagate {

struct DnsStats {
  friend bool operator==(const DnsStats&, const DnsStats&) = default;

  static constexpr std::size_t kBounds = 16;
  /// The longest delay in this bucket. The one after the last bound has all the rest.
  static constexpr std::chrono::microseconds bound(std::size_t bucket) {
    return std::chrono::microseconds(125LL << bucket);
  }

  std::array<std::uint64_t, dns::kRcodes> answers{};
  /// The queries that were sent on to another host, because this one had given no answer, or a doubtful one.
  std::uint64_t retries = 0;
  std::uint64_t timeouts = 0;
  std::array<std::uint64_t, kBounds + 1> delays{};
  std::uint64_t sum_of_delays_ns = 0;
  // The estimates of RFC 6298, section 2. They are 0 until the first answer.
  Duration smoothed_delay{};
  Duration delay_variation{};
};

/// These publish nothing, so all are relaxed. Of two delays that are counted at once, the estimates may miss one.
class DnsCounters {
 public:
  void count_answer(dns::Rcode rcode, Duration delay) {
    delay = std::max(delay, Duration(1));
    const auto multiples = static_cast<std::uint64_t>((delay - Duration(1)) / DnsStats::bound(0));
    answers_.at(static_cast<std::size_t>(rcode)).fetch_add(1, kRelaxed);
    delays_.at(std::min(static_cast<std::size_t>(std::bit_width(multiples)), DnsStats::kBounds)).fetch_add(1, kRelaxed);
    sum_of_delays_.fetch_add(static_cast<std::uint64_t>(delay.count()), kRelaxed);

    const Duration smoothed = smoothed_.load(kRelaxed);
    const Duration variation = (3 * variation_.load(kRelaxed) + std::chrono::abs(smoothed - delay)) / 4;
    variation_.store(smoothed == Duration() ? delay / 2 : variation, kRelaxed);
    smoothed_.store(smoothed == Duration() ? delay : (7 * smoothed + delay) / 8, kRelaxed);
  }
  void count_retry() { retries_.fetch_add(1, kRelaxed); }
  void count_timeout() { timeouts_.fetch_add(1, kRelaxed); }

  /// The time within which nearly all answers have come of late. It is 0 until the first answer.
  [[nodiscard]] Duration usual_delay() const { return smoothed_.load(kRelaxed) + 4 * variation_.load(kRelaxed); }

  [[nodiscard]] DnsStats read() const {
    DnsStats stats{.retries = retries_.load(kRelaxed),
                   .timeouts = timeouts_.load(kRelaxed),
                   .sum_of_delays_ns = sum_of_delays_.load(kRelaxed),
                   .smoothed_delay = smoothed_.load(kRelaxed),
                   .delay_variation = variation_.load(kRelaxed)};
    std::copy(answers_.begin(), answers_.end(), stats.answers.begin());
    std::copy(delays_.begin(), delays_.end(), stats.delays.begin());
    return stats;
  }

  /// Carries on from what the previous binary has counted.
  void restore(const DnsStats& stats) {
    std::copy(stats.answers.begin(), stats.answers.end(), answers_.begin());
    std::copy(stats.delays.begin(), stats.delays.end(), delays_.begin());
    retries_ = stats.retries;
    timeouts_ = stats.timeouts;
    sum_of_delays_ = stats.sum_of_delays_ns;
    smoothed_ = stats.smoothed_delay;
    variation_ = stats.delay_variation;
  }

 private:
  static constexpr auto kRelaxed = std::memory_order_relaxed;

  std::array<std::atomic<std::uint64_t>, dns::kRcodes> answers_{};
  std::atomic<std::uint64_t> retries_{0};
  std::atomic<std::uint64_t> timeouts_{0};
  std::array<std::atomic<std::uint64_t>, DnsStats::kBounds + 1> delays_{};
  std::atomic<std::uint64_t> sum_of_delays_{0};
  std::atomic<Duration> smoothed_{};
  std::atomic<Duration> variation_{};
};

}  // namespace mesagate
