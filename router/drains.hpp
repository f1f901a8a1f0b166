// The drains that were made by command. Each gives hosts the weight 0 whenever their network's hosts are listed.
#pragma once

#include <map>

#include "router/host_list.hpp"
#include "router/router_status.hpp"

namespace mesagate {

/// The hosts that a command has named, as they are afterwards.
struct DrainReport {
  struct Host {
    HostStatus status;
    std::string drain;  // the `host` of the drain that it is under, or empty
  };

  bool changed = false;
  std::vector<Host> hosts{};
  bool network_takes_flows = true;  // whether any of its hosts still has a weight
};

/// Whether a user who writes `given` means the host with this text and address. The port may be left out.
bool is_host_called(std::string_view given, const std::string& text, const std::optional<Address>& address);
/// The name in the network's `expand` or `srv` that `given` stands for, or an empty string.
std::string discovery_called(std::string_view given, const config::Network& network);

class Drains {
 public:
  static constexpr std::size_t kMost = 4096;

  explicit Drains(const std::vector<Drain>& inherited);

  /// Returns whether any is new. Throws std::runtime_error if there is no room for them all.
  bool add(const std::vector<Drain>& drains);
  /// Returns whether `picks` has picked any.
  bool remove_if(const std::function<bool(const Drain&)>& picks);
  /// Forgets the drains of hosts that the config has lost. A name server may list a discovered host again at any time,
  /// so its drain stays for as long as the config has the name.
  void keep_only(const config::Config& config);

  /// The drain that a host with this text is under, or null.
  [[nodiscard]] const Drain* find(const std::string& network, const std::string& text,
                                  const std::string& discovered_by) const;
  void apply_to(const std::string& network, HostList& list) const;
  [[nodiscard]] std::vector<Drain> list() const;

 private:
  std::map<std::pair<std::string, std::string>, Drain> drains_;  // by network and host
};

}  // namespace mesagate
