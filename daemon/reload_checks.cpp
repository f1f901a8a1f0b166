#include "daemon/reload_checks.hpp"

#include <net/if.h>

#include "config/files.hpp"
#include "drivers/interface_driver.hpp"
#include "drivers/udp/upstream_socket.hpp"
#include "router/source_pool.hpp"

namespace mesagate {
namespace {

std::vector<Ip> addresses_to_send_from(const config::Network& network) {
  if (!network.bind.empty()) return network.bind;
  std::vector<Ip> wildcards;
  for (const Ip& any : {Ip::any_v4(), Ip::any_v6()}) {
    const auto may_need = [&](const config::Host& host) {
      return !host.srv.empty() || !host.address.name.empty() || host.address.ip.is_v4() == any.is_v4();
    };
    if (std::ranges::any_of(network.hosts, may_need)) wildcards.push_back(any);
  }
  return wildcards;
}

std::string advice_on_source_port(int error, std::uint16_t port) {
  if (error == EACCES) return "; ports below 1024 need root or the capability CAP_NET_BIND_SERVICE";
  return error == EADDRINUSE ? fmt::format("; 'ss -uapn sport = :{}' shows who holds the port", port) : "";
}

}  // namespace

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

// A port that the running config has already is not tried again, so that it cannot fail a reload of something else.
void require_source_ports(const config::Config& wanted, const config::Config* running, const PortSet& held) {
  for (const config::Network& network : wanted.networks) {
    const std::uint16_t port = network.source_port.number;
    const auto is_alike = [&](const config::Network& one) {
      return one.source_port.number == port && one.bind == network.bind;
    };
    if (port == 0 || (running != nullptr && std::ranges::any_of(running->networks, is_alike))) continue;
    for (const Ip& ip : addresses_to_send_from(network)) {
      const int error = try_fixed_port({ip, port}, ::if_nametoindex(network.device.c_str()), held[port]);
      if (error == 0) continue;
      throw ListenError(config::locate(
          wanted, network.position,
          fmt::format("'{}' cannot send from its 'source_port', {}: {}{}", network.name, Address{ip, port}.to_string(),
                      std::generic_category().message(error), advice_on_source_port(error, port))));
    }
  }
}

std::vector<std::string> missing_bind_addresses(const config::Config& config) {
  std::vector<std::string> warnings;
  for (const config::Network& network : config.networks) {
    if (!SourcePool::of(network).has_none) continue;
    warnings.push_back(fmt::format(
        "the machine has none of the addresses in 'bind' of {}, so nothing is sent to its hosts until one comes",
        network.name));
  }
  return warnings;
}

}  // namespace mesagate
