// The time in an upgrade when the new binary already forwards, but is still loading a large config. Sessions carry on
// with the plans that they had. What needs the routes, such as a new flow, waits here. Each lane has one meanwhile.
#pragma once

#include "dispatcher/held_datagrams.hpp"

namespace mesagate {

class Interim {
 public:
  /// Beyond this, datagrams are refused.
  static constexpr std::size_t kMaxBytes = 32U << 20U;

  /// The run has lost `envelope_bytes` from the front of each payload, and gets them back. False if there is no room.
  bool hold(DriverId driver, std::span<const Datagram> run, std::size_t envelope_bytes) {
    if (bytes_ >= kMaxBytes) return false;
    HeldDatagrams& held = runs_.emplace_back(HeldRun{driver}).datagrams;
    for (const Datagram& datagram : run) held.add(datagram, envelope_bytes);
    bytes_ += sizeof(HeldRun) + held.bytes();
    datagrams_ += run.size();
    return true;
  }

  [[nodiscard]] std::size_t datagrams() const { return datagrams_; }
  /// The oldest comes first.
  std::vector<HeldRun> take() && { return std::move(runs_); }

 private:
  std::vector<HeldRun> runs_;
  std::size_t bytes_ = 0;
  std::size_t datagrams_ = 0;
};

}  // namespace mesagate
