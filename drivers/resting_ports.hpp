// When each local port was last in use. A host may still send to the port of a session that has ended, and that must
// not reach the client who gets the port next. So a port rests for a while, unless its session had all its replies.
//
// Any thread may use it. It only guides the choice of a port and publishes nothing, so all is relaxed.
#pragma once

#include <atomic>
#include <vector>

#include "base/address.hpp"
#include "monitor/clock.hpp"

namespace mesagate {

class RestingPorts {
 public:
  static constexpr std::chrono::seconds kRest{30};

  /// A session has the port on all addresses.
  void hold(std::uint16_t port) { set(port, kHeld); }
  /// Without `only_host`, any host may still send to the port.
  void rest(std::uint16_t port, Clock::time_point now, const Address* only_host = nullptr) {
    const std::uint32_t left = rest_left(port, now);
    const std::uint8_t tag = only_host != nullptr ? tag_of(*only_host) : kAnyHost;
    const bool rests_already = left != 0 && left <= kRest.count();
    const bool has_other_host = rests_already && hosts_[port].load(std::memory_order_relaxed) != tag;
    hosts_[port].store(has_other_host ? kAnyHost : tag, std::memory_order_relaxed);
    set(port, second_of(now + kRest));
  }
  void release(std::uint16_t port) { set(port, 0); }

  /// In whole seconds. It is 0 for a port that is ready, and largest for one that is held.
  [[nodiscard]] std::uint32_t rest_left(std::uint16_t port, Clock::time_point now) const {
    const std::uint32_t until = until_[port].load(std::memory_order_relaxed);
    return until - std::min(until, second_of(now));
  }

  /// Whether the port is held, or a late reply from this host may still come to it. It may err towards true.
  [[nodiscard]] bool rests_towards(std::uint16_t port, const std::optional<Address>& host,
                                   Clock::time_point now) const {
    const std::uint32_t left = rest_left(port, now);
    const std::uint8_t tag = hosts_[port].load(std::memory_order_relaxed);
    return left != 0 && (left > kRest.count() || !host || tag == kAnyHost || tag == tag_of(*host));
  }

  [[nodiscard]] std::vector<std::uint16_t> list(Clock::time_point now) const {
    std::vector<std::uint16_t> ports;
    for (std::uint16_t port = UINT16_MAX; port != 0; --port) {
      const std::uint32_t left = rest_left(port, now);
      if (left != 0 && left <= kRest.count()) ports.push_back(port);
    }
    return ports;
  }

 private:
  static constexpr std::uint32_t kHeld = UINT32_MAX;
  static constexpr std::uint8_t kAnyHost = 0;

  static std::uint8_t tag_of(const Address& host) {
    constexpr unsigned kPrime = 251;
    unsigned sum = host.port;
    for (const std::uint8_t byte : host.ip.bytes) sum = (sum * 33 + byte) % kPrime;
    return static_cast<std::uint8_t>(sum + 1);
  }
  static std::uint32_t second_of(Clock::time_point time) {
    return static_cast<std::uint32_t>(time.time_since_epoch() / std::chrono::seconds(1));
  }
  void set(std::uint16_t port, std::uint32_t until) { until_[port].store(until, std::memory_order_relaxed); }

  std::vector<std::atomic<std::uint32_t>> until_ = std::vector<std::atomic<std::uint32_t>>(UINT16_MAX + 1);
  std::vector<std::atomic<std::uint8_t>> hosts_ = std::vector<std::atomic<std::uint8_t>>(UINT16_MAX + 1);
};

}  // namespace mesagate
