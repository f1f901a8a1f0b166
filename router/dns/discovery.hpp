// The hosts that `expand` and `srv` have found: the last good list for each name, and when to ask again.
// It does no I/O, and time comes in as an argument.
#pragma once

#include <functional>

#include "router/dns/look_up.hpp"
#include "router/dns/refresh_schedule.hpp"

namespace mesagate {

/// What an upgrade keeps of one name.
struct DiscoverySnapshot {
  friend bool operator==(const DiscoverySnapshot&, const DiscoverySnapshot&) = default;

  DiscoveryQuestion question{};
  std::vector<DiscoveredHost> hosts{};
};

/// A host's name and port, and one of its addresses.
using DiscoveredAddress = std::tuple<std::string, std::uint16_t, Ip>;

class Discovery {
 public:
  /// The `known` lists serve until their names have been looked up again.
  explicit Discovery(Log& log, const std::vector<DiscoverySnapshot>& known = {});

  /// Starts looking up the config's names too.
  void add(const config::Config& config);
  /// Forgets all names but the config's.
  void keep_only(const config::Config& config);

  /// The questions to ask now. Each is given again only after its answer.
  std::vector<DiscoveryQuestion> take_due(Clock::time_point now) { return schedule_.take_due(now); }
  [[nodiscard]] Clock::time_point next_due() const { return schedule_.next_due(); }
  /// These names have a host that has been down since then, and are asked for sooner.
  void hurry(const std::map<std::string, Clock::time_point>& names) {
    schedule_.hurry(names, std::mem_fn(&DiscoveryQuestion::name));
  }
  /// A failed or empty answer leaves the last list in place. What a good one lacks is held for a while.
  void accept(DiscoveryAnswer answer, Clock::time_point now);

  /// Whether every name has hosts, or has at least had an answer.
  [[nodiscard]] bool all_tried() const { return schedule_.all_tried(); }
  /// Their order does not depend on that of the answer. There are none until the first good answer.
  [[nodiscard]] std::span<const DiscoveredHost> hosts_of(const DiscoveryQuestion& question) const;
  /// Whether this address of the host is kept although the last answer lacks it.
  [[nodiscard]] bool is_held(const DiscoveryQuestion& question, const DiscoveredHost& host, const Ip& ip) const {
    return schedule_.is_held(question, {host.name, host.port, ip});
  }
  [[nodiscard]] std::vector<DiscoverySnapshot> snapshot() const;

 private:
  Log& log_;
  RefreshSchedule<DiscoveryQuestion, DiscoveredHost, DiscoveredAddress> schedule_;
};

}  // namespace mesagate
