// What lanes and housekeeping both know about one host. It lasts across reloads, as long as the host is listed.
#pragma once

#include <memory>

#include "monitor/monitor.hpp"
#include "packet/traffic.hpp"

namespace mesagate {

/// Calls housekeeping to look at the hosts.
struct HealthAlarm {
  NakedCondition& work;
  std::atomic<bool> raised{false};
};

class HostState {
 public:
  explicit HostState(HealthAlarm& alarm) : alarm_(alarm) {}

  /// A session got an ICMP error from the host.
  void report_error() {
    errors.fetch_add(1, std::memory_order_relaxed);
    if (!is_alive()) return;
    alarm_.raised.store(true, std::memory_order_release);
    alarm_.work.notify();
  }
  /// A datagram could not even set out for it, whatever the port.
  void report_dead_end() {
    dead_ends.fetch_add(1, std::memory_order_relaxed);
    report_error();
  }
  /// Relaxed, because a change counts only once housekeeping has announced it in the router's monitor.
  [[nodiscard]] bool is_alive() const { return alive.load(std::memory_order_relaxed); }

  std::atomic<bool> alive{true};
  std::atomic<std::uint64_t> errors{0};
  std::atomic<std::uint64_t> dead_ends{0};  // of the errors
  std::atomic<std::uint32_t> sessions{0};
  Traffic traffic;

 private:
  HealthAlarm& alarm_;
};

/// Counts one session towards its host for as long as it lives.
class Seat {
 public:
  Seat() = default;
  explicit Seat(std::shared_ptr<HostState> host) : host_(std::move(host)) {
    host_->sessions.fetch_add(1, std::memory_order_relaxed);
  }
  Seat(Seat&&) = default;
  Seat& operator=(Seat&& other) noexcept {
    Seat previous(std::move(other));
    host_.swap(previous.host_);
    return *this;
  }
  ~Seat() {
    if (host_) host_->sessions.fetch_sub(1, std::memory_order_relaxed);
  }

  [[nodiscard]] HostState* host() const { return host_.get(); }

 private:
  std::shared_ptr<HostState> host_;
};

}  // namespace mesagate
