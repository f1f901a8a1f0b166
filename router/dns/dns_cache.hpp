// The names in use: the last good answer to each question, and when to ask again.
// It asks no name server itself, and time comes in as an argument.
#pragma once

#include <map>

#include "router/dns/address_choice.hpp"
#include "router/dns/look_up.hpp"
#include "router/dns/missing_records.hpp"
#include "router/dns/refresh_schedule.hpp"

namespace mesagate {

/// What an upgrade keeps of one name of `expand` or `srv`.
struct DiscoverySnapshot {
  friend bool operator==(const DiscoverySnapshot&, const DiscoverySnapshot&) = default;

  std::string name{};
  bool srv = false;
  std::vector<DiscoveredHost> hosts{};
};

/// With this a new binary need not wait for the name servers, which may be down just then.
struct DnsSnapshot {
  friend bool operator==(const DnsSnapshot&, const DnsSnapshot&) = default;

  std::map<std::string, std::vector<Ip>> addresses{};  // of the plain names
  std::vector<DiscoverySnapshot> discovered{};
};

class DnsCache {
 public:
  /// The `known` answers serve until their names have been looked up again.
  explicit DnsCache(Log& log, const DnsSnapshot& known = {}, AddressFilter usable = routable_on(1));

  /// Starts looking up the config's names too.
  void add(const config::Config& config);
  /// Forgets all names but the config's.
  void keep_only(const config::Config& config);

  /// The questions to ask now. Each is given again only after its answer.
  std::vector<DnsQuestion> take_due(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const;
  /// These names have a host that has been down since then, and are asked for sooner.
  void hurry(const std::map<std::string, Clock::time_point>& down_since);
  /// A failed or empty answer leaves the last hosts in place. What a good one lacks is held for a while.
  /// True if the hosts have changed, or which of their addresses are held.
  bool accept(DnsAnswer answer, Clock::time_point now);

  /// Whether every question has hosts, or has at least had an answer.
  [[nodiscard]] bool all_tried() const;
  /// There are none until the first good answer. Only a plain name's addresses keep the order of the answer.
  [[nodiscard]] std::span<const DiscoveredHost> hosts_of(const DnsQuestion& question) const;
  /// The addresses of a host that is written as an address or as a plain name, the preferred one first.
  [[nodiscard]] std::vector<Ip> addresses_of(const HostPorts& host) const;
  /// Whether the address is kept although the last answer lacks it.
  [[nodiscard]] bool is_held(const DnsQuestion& question, const HostAddress& address) const;
  [[nodiscard]] DnsSnapshot snapshot() const;

 private:
  struct Entry {
    [[nodiscard]] Clock::time_point due_time() const {
      return schedule.due_time(!hosts.empty(), !missing.held().empty());
    }
    /// Takes a good answer, and returns whether the hosts have changed.
    bool update(DnsAnswer& answer, Clock::time_point now);

    std::vector<DiscoveredHost> hosts{};  // with the addresses that are missing but held
    MissingRecords missing{};
    RefreshSchedule schedule{};
  };

  Log& log_;
  AddressFilter usable_;
  std::map<DnsQuestion, Entry> entries_;
};

}  // namespace mesagate
