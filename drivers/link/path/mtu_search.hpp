// Finds the largest IP packet that a path carries, in the manner of RFC 8899: by sending padded probes that may not be
// fragmented, and waiting for the neighbour to acknowledge them. It needs no ICMP. Data frames only ever use a size
// that has been acknowledged, and that size is checked again each second while data flows.
//
// A check may also be lost to a full queue, or at random. So each repeat is followed by two witnesses: probes of half
// its size, which together need as much room in a queue. Only a repeat whose witnesses both arrive counts as failed.
#pragma once

#include <vector>

#include "base/parse.hpp"
#include "monitor/clock.hpp"

namespace mesagate::link {

/// Every path is taken to carry this much, as IPv6 demands (RFC 8200, section 5).
inline constexpr std::uint16_t kBaseMtu = 1280;
inline constexpr std::uint16_t kEthernetMtu = 1500;
inline constexpr std::uint16_t kMaxMtu = 9000;

class MtuSearch {
 public:
  explicit MtuSearch(std::uint16_t known_mtu = kBaseMtu) : mtu_(known_mtu) {}

  void set_ceiling(std::uint16_t ceiling);
  /// The path may have changed: checks the present size, and then searches again.
  void restart();
  /// Data frames have been sent, so the present size is worth checking.
  void note_use() { used_ = true; }
  /// For a caller that pauses between probes. Otherwise the checks could take every turn, and the search none.
  void postpone_check(Duration pause) { check_at_ += pause; }
  void handle_ack(std::uint16_t size);

  /// Returns the sizes of the probes that are due, in the order of sending.
  std::vector<std::uint16_t> advance(Clock::time_point now, Duration round_trip);
  [[nodiscard]] Clock::time_point next_due() const { return probe_ != 0 ? retry_at_ : check_at_; }

  [[nodiscard]] std::uint16_t mtu() const { return mtu_; }

 private:
  void give_up_probe();
  std::vector<std::uint16_t> repeat_check(Clock::time_point now);
  /// 0 if there is nothing to find out.
  std::uint16_t choose_probe(Clock::time_point now);

  std::uint16_t mtu_;
  std::uint16_t ceiling_ = kMaxMtu;
  int too_large_ = kMaxMtu + 1;  // The smallest size that has failed.
  bool used_ = false;
  Clock::time_point check_at_{};
  Clock::time_point raise_at_{};

  std::uint16_t probe_ = 0;  // The size that awaits its acknowledgement, or 0.
  int tries_ = 0;
  int failed_repeats_ = 0;
  std::uint16_t last_ack_ = 0;
  Clock::time_point retry_at_{};
};

}  // namespace mesagate::link
