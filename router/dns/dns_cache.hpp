// The host names in use: the last good addresses of each, and when to ask again. Time comes in as an argument.
#pragma once

#include <map>

#include "router/dns/address_choice.hpp"
#include "router/dns/refresh_schedule.hpp"
#include "router/dns/resolver.hpp"

namespace mesagate {

using AddressesByName = std::map<std::string, std::vector<Ip>>;

class DnsCache {
 public:
  /// The `known` addresses serve until their names have been looked up again.
  explicit DnsCache(Log& log, const AddressesByName& known = {}, AddressFilter usable = routable_on(1));

  /// Starts looking up the config's names too.
  void add(const config::Config& config);
  /// Forgets all names but the config's.
  void keep_only(const config::Config& config);

  /// The names to ask for now. Each is given again only after its answer.
  std::vector<std::string> take_due(Clock::time_point now) { return schedule_.take_due(now); }
  [[nodiscard]] Clock::time_point next_due() const { return schedule_.next_due(); }

  /// These names have a host that has been down since then, and are asked for sooner.
  void hurry(const std::map<std::string, Clock::time_point>& names) { schedule_.hurry(names, std::identity()); }

  /// True if the name's addresses have changed, or which of them are held.
  bool accept(const DnsAnswer& answer, Clock::time_point now);

  /// Whether every name has an address, or has at least had an answer.
  [[nodiscard]] bool all_tried() const { return schedule_.all_tried(); }
  /// The addresses of `host`, the preferred one first. None if its name has never resolved.
  [[nodiscard]] std::vector<Ip> addresses_of(const HostPorts& host) const;
  /// Whether the address is kept although the last answer lacks it.
  [[nodiscard]] bool is_held(const std::string& name, const Ip& ip) const { return schedule_.is_held(name, ip); }
  [[nodiscard]] AddressesByName snapshot() const;

 private:
  Log& log_;
  AddressFilter usable_;
  RefreshSchedule<std::string, Ip> schedule_;
};

}  // namespace mesagate
