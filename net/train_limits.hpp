// The destinations whose paths have refused a train, and how large the datagrams of a train to each may be.
// A limit expires, because paths change. Forgetting one early costs only a refused call, so a destination simply takes
// the place of another that has the same hash.
#pragma once

#include <chrono>
#include <functional>
#include <vector>

#include "base/address.hpp"

namespace mesagate {

class TrainLimits {
 public:
  using TimePoint = std::chrono::steady_clock::time_point;
  static constexpr std::size_t kDestinations = 1024;
  static constexpr std::chrono::minutes kLifetime{1};

  [[nodiscard]] bool empty() const { return limits_.empty(); }

  /// As of the last call of advance() or learn(). With 0, the destination takes no trains.
  [[nodiscard]] std::uint16_t largest_segment(const Ip& destination) const {
    if (empty()) return UINT16_MAX;
    const Limit& limit = limits_[place_of(destination)];
    return limit.destination == destination && now_ < limit.until ? limit.largest_segment : UINT16_MAX;
  }

  void learn(const Ip& destination, std::uint16_t largest_segment, TimePoint now) {
    now_ = now;
    last_expiry_ = now + kLifetime;
    limits_.resize(kDestinations);
    limits_[place_of(destination)] = {destination, largest_segment, last_expiry_};
  }

  void advance(TimePoint now) {
    now_ = now;
    if (now >= last_expiry_) limits_.clear();
  }

 private:
  struct Limit {
    Ip destination{};
    std::uint16_t largest_segment = 0;
    TimePoint until{};
  };

  static std::size_t place_of(const Ip& ip) {
    return std::hash<std::string_view>()({reinterpret_cast<const char*>(ip.bytes.data()), ip.bytes.size()}) %
           kDestinations;
  }

  std::vector<Limit> limits_;
  TimePoint now_{};
  TimePoint last_expiry_{};
};

}  // namespace mesagate
