// The sockets of sessions that ended idle while a request had had no answer. They stay open for a while, so that no
// other client gets their ports, and so that late replies are read and counted. Each lane has one of these.
//
// They count towards the budget like any upstream socket, and are the first to go when that runs short.
#pragma once

#include <deque>

#include "dispatcher/leg_builder.hpp"

namespace mesagate {

class LingeringSockets {
 public:
  static constexpr std::chrono::seconds kLinger{10};
  /// Beyond this, the oldest is closed.
  static constexpr std::size_t kMost = 16384;

  explicit LingeringSockets(LegBuilder& builder) : builder_(builder) {}

  void add(Leg leg, Clock::time_point now) {
    if (sockets_.size() == kMost) close_oldest();
    leg.target = {.destination = HostDestination{.socket = leg.socket_options()}};  // it no longer counts for its host
    sockets_.emplace_back(now + kLinger, std::move(leg));
  }

  /// False if there is none.
  bool close_oldest() {
    if (sockets_.empty()) return false;
    builder_.close(sockets_.front().second);
    sockets_.pop_front();
    return true;
  }

  [[nodiscard]] std::size_t size() const { return sockets_.size(); }
  [[nodiscard]] Clock::time_point next_expiry() const {
    return sockets_.empty() ? Clock::time_point::max() : sockets_.front().first;
  }

 private:
  LegBuilder& builder_;
  std::deque<std::pair<Clock::time_point, Leg>> sockets_;
};

}  // namespace mesagate
