// Counts what arrives. Every datagram sent ends as received, corrupted, wrong or lost; duplicates come on top.
#pragma once

#include "generator/histogram.hpp"
#include "generator/test_payload.hpp"

namespace mesagate::generator {

struct DeliveryStats {
  [[nodiscard]] std::uint64_t lost() const { return sent - std::min(sent, received + corrupted + wrong); }

  std::uint64_t sent = 0;
  std::uint64_t received = 0;
  std::uint64_t received_bytes = 0;
  std::uint64_t reordered = 0;  // arrived after a later datagram of its flow
  std::uint64_t duplicated = 0;
  std::uint64_t corrupted = 0;
  std::uint64_t wrong = 0;  // replies with an rcode or a content that was not expected
  Histogram latency{};
};

/// Which of a flow's latest 65,536 sequence numbers have arrived. An older one is taken to be new.
class DeliveryCounter {
 public:
  /// Counts a probe whose header is sound.
  void count(const TestPayload& payload, Bytes datagram, Clock::time_point now, DeliveryStats& stats);

  /// One more than the highest sequence number seen.
  [[nodiscard]] std::uint64_t next_sequence() const { return next_sequence_; }

 private:
  static constexpr std::uint64_t kWindow = 65536;
  /// False if it was marked already.
  bool mark(std::uint64_t sequence);

  std::vector<bool> seen_;  // a ring, which grows to the window as needed
  std::uint64_t next_sequence_ = 0;
};

}  // namespace mesagate::generator
