// Whether one host counts as alive. Findings and time come in as arguments.
//
// With probes, `failures` unanswered ones in a row make it dead, and one answer brings it back. After the first, they
// follow each other faster than `interval`, so that the verdict comes within interval × failures of the death.
//
// With or without probes, `failures` errors with no reply in between make it dead. Without probes it is then put
// on trial after a while: it gets flows again, and a single error sends it back for twice as long.
#pragma once

#include "config/config.hpp"
#include "drivers/probe_socket.hpp"
#include "monitor/futex.hpp"

namespace mesagate {

class Vitals {
 public:
  explicit Vitals(config::Health settings) : settings_(std::move(settings)) {}

  [[nodiscard]] const config::Health& settings() const { return settings_; }
  [[nodiscard]] bool is_alive() const { return alive_; }

  /// What users' traffic has met since the last call.
  void observe(std::uint64_t errors, bool replies, Clock::time_point now);

  [[nodiscard]] Clock::time_point next_due() const;
  /// Call at next_due(), with what the probes have met since. True if a probe should be sent now.
  bool advance(ProbeSocket::Findings findings, Clock::time_point now);
  /// The probe that was asked for could not be sent, through no fault of the host.
  void excuse() { verdict_at_ = Clock::time_point::max(); }

 private:
  [[nodiscard]] Duration period() const;
  [[nodiscard]] Duration patience() const;
  void pass();

  config::Health settings_;
  bool alive_ = true;

  std::uint64_t errors_ = 0;  // in a row
  Clock::time_point last_error_{};
  Clock::time_point trial_at_ = Clock::time_point::max();
  int trials_ = 0;

  std::uint32_t missed_ = 0;
  bool has_answered_ = false;
  Clock::time_point probe_at_{};
  Clock::time_point verdict_at_ = Clock::time_point::max();
};

}  // namespace mesagate
