// Finds out how many local ports and descriptors the sessions may have, and tells the budget. Other programs take
// ports too, and the kernel's settings can change, so a process of its own counts again when the lanes ask.
#pragma once

#include "config/config.hpp"
#include "dispatcher/budget.hpp"
#include "drivers/port_picker.hpp"
#include "monitor/monitor.hpp"
#include "monitor/process.hpp"
#include "net/kernel_tables.hpp"

namespace mesagate {

/// The ports that a config gives a use on this machine.
struct ConfiguredPorts {
  static ConfiguredPorts of(const config::Config& config, const LocalAddresses& local);

  /// Those among `ephemeral` that sessions must leave alone. If the hosts' ranges would leave them next to none, they
  /// are let into those, since the gateway could not work otherwise.
  [[nodiscard]] PortSet reserved_among(const PortSet& ephemeral) const;

  PortSet listeners{};
  PortSet hosts{};         // and peers. Such a server may be restarting, and must find its port free
  PortSet source_ports{};  // the numbers in `source_port`
  std::vector<HostPorts> listen_addresses{};
  /// How many different addresses the networks have in `bind`. Each has all the ports once more.
  std::size_t bind_addresses = 0;
};

class BudgetUpdater {
 public:
  BudgetUpdater(SessionBudget& budget, PortPicker& ports, int descriptor_limit);

  /// Takes effect at once. Returns the ports that it replaces.
  ConfiguredPorts reserve(const ConfiguredPorts& ports);
  void recount() { count(*configured_.enter()); }

 private:
  /// Returns the ephemeral ports that sessions may have.
  PortSet apply(const ConfiguredPorts& configured);
  void count(const ConfiguredPorts& configured);

  SessionBudget& budget_;
  PortPicker& ports_;
  int descriptor_limit_;
  Monitor<ConfiguredPorts> configured_{"budget updater"};
  Process<> process_;
};

}  // namespace mesagate
