#include "daemon/reload_checks.hpp"

#include "config/files.hpp"
#include "drivers/interface_driver.hpp"
#include "drivers/udp/upstream_socket.hpp"

namespace mesagate {

void refuse_restart_settings(const config::Config& running, const config::Config& wanted) {
  config::Problems problems = config::problems_of(wanted);
  const auto compare = [&](std::string_view key, const auto& before, const auto& after,
                           config::Position position = {}) {
    if (before == after) return;
    problems.add(position, "changing '{}' needs a restart; restart, or change it back to reload the rest", key);
  };
  compare("dispatchers", running.dispatchers, wanted.dispatchers);
  compare("realtime", running.realtime, wanted.realtime);
  compare("limits.memory", running.limits.memory, wanted.limits.memory);

  // Where sockets share a port, the kernel would count new ones in with the old.
  for (const config::Interface& before : running.interfaces) {
    for (const config::Interface& after : wanted.interfaces) {
      if (!config::overlap(before, after) || before.listen.ip != after.listen.ip || before.device != after.device)
        continue;
      compare("type", before.type, after.type, after.position);
      if (before.type == after.type && (after.is_link() || wanted.dispatchers > 1)) {
        compare("group", before.group, after.group, after.position);
      }
    }
  }
  problems.throw_if_any();
}

void require_privileges(const config::Config& config) {
  for (const config::Network& network : config.networks) {
    if (network.mark != 0 && !may_set_mark()) {
      throw ListenError(config::locate(config, network.position,
                                       "'mark' needs the capability CAP_NET_ADMIN, or CAP_NET_RAW since Linux 5.17"));
    }
    if (network.client_address != config::ClientAddress::transparent || may_be_transparent()) continue;
    throw ListenError(config::locate(
        config, network.position, "'client_address: transparent' needs the capability CAP_NET_RAW or CAP_NET_ADMIN"));
  }
}

}  // namespace mesagate
