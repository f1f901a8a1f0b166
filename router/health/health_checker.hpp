// Housekeeping's record of all hosts. It sends their probes, gathers the errors that the lanes report, and tells the
// lanes when a host dies or recovers. HostHealth makes the verdicts.
//
// A host to which this machine has no route, or no cable, is "cut off". It cannot be used, but that is no verdict on
// the host: nothing counts for or against it meanwhile, and it is as it was once the route is back.
//
// While the machine lacks the addresses in `bind`, as the standby of a pair does, their hosts "wait". They cannot be
// probed, and what was known of them grows stale, so they count as up, as new hosts do.
#pragma once

#include "net/kernel_tables.hpp"
#include "router/health/host_health.hpp"
#include "router/health/prober.hpp"
#include "router/host_list.hpp"
#include "router/network.hpp"
#include "router/router_status.hpp"

namespace mesagate {

/// What an upgrade keeps of one host.
struct HostSnapshot {
  friend bool operator==(const HostSnapshot&, const HostSnapshot&) = default;

  std::string network{};
  /// The host's text, as in ListedHost.
  std::string host{};
  /// The address in use, among those that its name has.
  std::optional<Ip> ip{};
  std::size_t addresses_tried = 0;
  HostHealth::Snapshot health{};
  std::uint64_t errors = 0;
  TrafficStats traffic{};
  std::optional<Clock::time_point> cut_off_since{};
  std::optional<DnsStats> dns{};
};

/// The hosts that are not up and have their addresses from the DNS.
struct FailingNames {
  std::set<std::string> networks;
  /// Each name, and when a host of it last went down.
  std::map<std::string, Clock::time_point> names;
};

class HealthChecker {
 public:
  /// Of all `tcp` and `http` probes together. Further hosts wait for their turn.
  static constexpr std::size_t kMostConnections = 256;

  /// The `inherited` hosts carry on where they were, once set_hosts() names them.
  HealthChecker(NakedCondition& work, Log& log, const std::vector<HostSnapshot>& inherited);

  /// Forgets the networks that the config no longer gives hosts.
  void keep_only(const config::Config& config);
  /// Returns the network's hosts, for the table. Those already known keep their health and their counts, and those that
  /// are no longer listed are forgotten, but for the verdict on a discovered host that is not up.
  std::vector<Network::Host> set_hosts(const config::Network& network, const HostList& list);

  void follow_addresses(std::shared_ptr<const LocalAddresses> addresses);

  /// True if any host has died, has begun a trial, has recovered, or has begun or ceased to wait.
  bool advance(Clock::time_point now);
  /// The networks that must be built again, because a host has moved to another address, or its address has become a
  /// broadcast address or has ceased to be one.
  std::set<std::string> take_changed_networks() { return std::exchange(changed_networks_, {}); }
  [[nodiscard]] Clock::time_point next_due() const { return next_due_; }

  /// Hosts that are draining do not count, and nor do those that wait.
  [[nodiscard]] bool has_live_host(const config::Network& network) const;
  /// Hosts that are draining or on trial do not count.
  [[nodiscard]] bool has_host_up(const config::Network& network) const;
  /// Whether the host is down, and has failed at this very address.
  [[nodiscard]] bool has_failed_at(const std::string& network, const std::string& host, const Ip& ip) const;
  [[nodiscard]] FailingNames failing_names() const;
  [[nodiscard]] std::vector<HostStatus> status(const RotationCensus::Counts& in_rotations = {}) const;
  /// It leaves out the hosts that nothing is known about, because forwarding waits while it is handed over.
  [[nodiscard]] std::vector<HostSnapshot> snapshot() const;

 private:
  using Name = std::pair<std::string, std::string>;  // the network's, and the host's text
  struct CheckedHost {
    [[nodiscard]] std::uint64_t all_errors() const;
    [[nodiscard]] AddressFilter routable() const { return routable_on(ports.first, *sources); }
    /// Whether this machine has a route to the host at that address, by a device that is plugged in.
    [[nodiscard]] bool can_send_to(const Ip& address) const;
    [[nodiscard]] HostState::Availability availability() const;
    [[nodiscard]] bool takes_flows() const { return ip && listed.weight != 0; }
    [[nodiscard]] bool is_up() const { return availability() == HostState::Availability::up; }
    [[nodiscard]] DownReason reason() const { return cut_off_since ? DownReason::no_route : health.snapshot().reason; }
    [[nodiscard]] std::string explanation() const;
    [[nodiscard]] std::optional<Clock::time_point> down_since() const;
    /// Whether it differs from a host that has just been added.
    [[nodiscard]] bool has_history() const;
    [[nodiscard]] HostSnapshot snapshot(const Name& name) const;

    std::shared_ptr<HostState> state;
    HostHealth health;
    ListedHost listed{};
    std::shared_ptr<const SourcePool> sources{};
    std::string device{};
    std::optional<Ip> ip{};  // the one of its candidates that is in use
    PortRange ports{};       // its own, or else those that clients use
    bool broadcast = false;
    bool transparent = false;
    bool exported = false;
    bool expects_proxy_header = false;
    Prober prober{};

    std::array<std::uint64_t, kFaults> faults_seen{};
    TrafficStats traffic_seen{};
    std::uint64_t good_replies_seen = 0;
    std::uint64_t errors = 0;  // that housekeeping has found or confirmed by itself
    HostState::Availability published = HostState::Availability::up;
    std::optional<Clock::time_point> cut_off_since{};
    bool waits_for_source = false;
    std::optional<Ip> failed_at{};
    std::optional<ArpState> arp{};    // at the last look, if it was unresolved then
    std::size_t addresses_tried = 0;  // since one last worked
    Clock::time_point moved_at{};
  };

  struct DepartedHost {
    HostSnapshot last;
    Clock::time_point forget_at;
  };

  CheckedHost& find_or_add(const Name& name, const config::Health& settings);
  static void restore(CheckedHost& checked, const HostSnapshot& before);
  void remember_departed(const Name& name, const CheckedHost& checked);
  static HostHealth::Observation observe(CheckedHost& checked, Clock::time_point now);
  void advance_connections();
  void mark_last_hosts();
  void check_all(Clock::time_point now);
  void check(const Name& name, CheckedHost& checked, Clock::time_point now);
  /// Nothing if the probe has failed through a fault of ours.
  std::optional<ProbeFindings> collect_findings(const Name& name, CheckedHost& checked, Clock::time_point now);
  static void note_answer(CheckedHost& checked, Clock::time_point now);
  void probe(const Name& name, CheckedHost& checked, Clock::time_point now);
  /// Call before a failure counts. True if it is ours, in which case the host now waits, is cut off, or has moved.
  bool blame_ourselves(const Name& name, CheckedHost& checked, Clock::time_point now);
  void find_way(const Name& name, CheckedHost& checked, Clock::time_point now);
  void follow_sources(Clock::time_point now);
  void check_cut_off_hosts(Clock::time_point now);
  void try_next_address(const Name& name, CheckedHost& checked, bool was_up, Clock::time_point now);
  void use_address(CheckedHost& checked, const std::optional<Ip>& ip, Clock::time_point now);
  /// Tells the lanes and the log of the host's state. True if that has changed.
  bool publish(const Name& name, CheckedHost& checked);
  void check_arp(Clock::time_point now);

  HealthWakeup wakeup_;
  Log& log_;
  std::shared_ptr<const LocalAddresses> local_ = std::make_shared<LocalAddresses>();
  std::map<Name, CheckedHost> hosts_;
  std::map<Name, HostSnapshot> inherited_;
  /// A name server may list them again at any time, which is no sign that they work.
  std::map<Name, DepartedHost> departed_;
  std::set<std::string> changed_networks_;
  bool has_link_ = false;
  bool sources_changed_ = false;       // some host has begun or ceased to wait
  std::size_t connections_ = 0;        // that probes have open
  std::optional<Name> first_in_line_;  // of the hosts that wait for one
  Clock::time_point line_moves_at_{};
  Clock::time_point next_way_check_{};
  Clock::time_point next_arp_check_{};
  Clock::time_point next_due_ = Clock::time_point::max();
};

}  // namespace mesagate
