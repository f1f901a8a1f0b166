// The result of a run, for people and for scripts.
#pragma once

#include "generator/delivery_counter.hpp"
#include "packet/dns/message.hpp"

namespace mesagate::generator {

struct DnsStats {
  std::array<std::uint64_t, dns::kRcodes> rcodes{};  // of the answers that came in time, right or wrong
  std::uint64_t truncated = 0;                       // those of them that ask for TCP
  std::uint64_t late = 0;                            // answers to queries that count as lost
  std::uint64_t unmatched = 0;                       // replies whose id or question fits no query
  std::uint64_t out_of_ids = 0;                      // queries given up early, because their id was needed
};

struct CaptureStats {
  enum Reason : std::uint8_t { not_udp, fragment, truncated, filtered, reply, not_a_query };
  static constexpr std::array kReasonNames{"not_udp", "fragment", "truncated", "filtered", "reply", "not_a_query"};

  /// "3 not_udp, 12 reply", or "none".
  [[nodiscard]] std::string skipped_text() const;

  std::array<std::uint64_t, kReasonNames.size()> skipped{};  // packets, by reason
  std::string error{};                                       // why the file could not be read to its end
};

struct Report {
  enum class Role : std::uint8_t { sender, one_way_sender, sink, echo };

  [[nodiscard]] double per_second(std::uint64_t count) const;
  [[nodiscard]] double percent_of_sent(std::uint64_t count) const;
  [[nodiscard]] double loss_percent() const { return percent_of_sent(stats.lost()); }

  Role role = Role::sender;
  DeliveryStats stats{};
  Duration elapsed{};       // from the first datagram to the end of sending
  Duration send_lag{};      // the most that a send was behind its schedule
  bool bottleneck = false;  // the generator itself could not keep the rate
  bool interrupted = false;
  bool numbered = true;  // false with real requests, which carry no sequence number
  bool checks_replies = false;
  bool out_of_ports = false;
  bool latency_ambiguous = false;
  std::uint64_t socket_drops = 0;
  std::uint64_t send_errors = 0;
  std::uint64_t refusals = 0;
  std::optional<DnsStats> dns{};
  std::optional<CaptureStats> capture{};
};

std::string as_text(const Report& report);
std::string as_json(const Report& report);

/// Keeps one line up to date on standard error, if that is a terminal.
class Progress {
 public:
  Progress();
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress();

  void show(const DeliveryStats& stats, Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const { return due_; }

 private:
  Clock::time_point start_ = Clock::now();
  Clock::time_point shown_ = start_;
  Clock::time_point due_;
  std::uint64_t sent_ = 0;
  std::uint64_t received_ = 0;
};

}  // namespace mesagate::generator
