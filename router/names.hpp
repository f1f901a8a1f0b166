// The host names in use: the last good address of each, and when to ask again. Time comes in as an argument.
#pragma once

#include <map>

#include "config/config.hpp"
#include "router/resolver.hpp"

namespace mesagate {

class Names {
 public:
  /// The `known` addresses serve until their names have been looked up again.
  explicit Names(Log& log, const std::map<std::string, Ip>& known = {});

  /// Starts looking up the config's names too.
  void add(const config::Config& config);
  /// Forgets all names but the config's.
  void keep_only(const config::Config& config);

  /// The names to ask for now. Each is given again only after its answer.
  std::vector<std::string> take_due(Clock::time_point now);
  [[nodiscard]] Clock::time_point next_due() const;

  /// True if the name's address changed.
  bool accept(const Answer& answer, Clock::time_point now);

  /// Whether every name has an address, or has at least had an answer.
  [[nodiscard]] bool all_tried() const;
  /// The address of `host`, if it is literal or its name has ever resolved.
  [[nodiscard]] std::optional<Ip> ip_of(const HostPorts& host) const;
  [[nodiscard]] std::map<std::string, Ip> addresses() const;

 private:
  struct Entry {
    Duration period = config::Network().resolve;
    std::optional<Ip> ip{};
    std::optional<Clock::time_point> answered{};
    bool asking = false;
    bool failing = false;
  };
  static Clock::time_point due_time(const Entry& entry);

  Log& log_;
  std::map<std::string, Entry> entries_;
};

}  // namespace mesagate
