// Housekeeping's record of all hosts: it sends their probes, keeps their vitals, and says when one dies or recovers.
#pragma once

#include "router/names.hpp"
#include "router/network.hpp"
#include "router/router_status.hpp"
#include "router/vitals.hpp"

namespace mesagate {

class HostWatch {
 public:
  HostWatch(NakedCondition& work, Log& log) : alarm_{work}, log_(log) {}

  /// Forgets the hosts that the config no longer has.
  void keep_only(const config::Config& config);
  /// The network's hosts, for the table. Those already known keep their health and their counts.
  std::vector<Network::Host> enrol(const config::Network& network, const Names& names);

  /// True if any host has died or recovered.
  bool advance(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const { return next_due_; }

  [[nodiscard]] bool has_live_host(const config::Network& network) const;
  [[nodiscard]] std::vector<HostStatus> status() const;

 private:
  using Name = std::pair<std::string, std::string>;  // the network's, and the host's text
  struct Patient {
    /// Those that count against it.
    [[nodiscard]] std::uint64_t errors() const { return (has_many_ports ? state->dead_ends : state->errors).load(); }

    std::shared_ptr<HostState> state;
    Vitals vitals;
    std::optional<Address> address{};
    bool has_many_ports = false;  // of which any may be closed while the host is well
    Blob probe{};
    ProbeSocket socket{};
    std::uint64_t errors_seen = 0;
    std::uint64_t replies_seen = 0;
  };
  static void examine(Patient& patient, Clock::time_point now);

  HealthAlarm alarm_;
  Log& log_;
  std::map<Name, Patient> patients_;
  Clock::time_point next_due_ = Clock::time_point::max();
};

}  // namespace mesagate
