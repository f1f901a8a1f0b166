// The part of Router that makes and lifts bans and drains by command.
#include <fmt/ranges.h>

#include "router/router.hpp"

namespace mesagate {
namespace {

std::string some_of(std::vector<std::string> names) {
  constexpr std::size_t kMostNames = 20;
  if (names.empty()) return "none";
  if (names.size() <= kMostNames) return fmt::format("{}", fmt::join(names, ", "));
  return fmt::format("{} and {} more", fmt::join(std::span(names).first(kMostNames), ", "), names.size() - kMostNames);
}

const config::Network& network_with_hosts(const config::Config& config, const std::string& name) {
  std::vector<std::string> names;
  for (const config::Network& network : config.networks) {
    if (network.hosts.empty()) continue;
    if (network.name == name) return network;
    names.push_back(network.name);
  }
  throw std::runtime_error(
      fmt::format("this gateway has no network '{}' with hosts; it has {}", name, some_of(std::move(names))));
}

std::runtime_error unknown_host(const std::string& network, const std::string& host, const HostList& list) {
  std::vector<std::string> texts;
  texts.reserve(list.hosts.size());
  for (const ListedHost& listed : list.hosts) texts.push_back(listed.text);
  return std::runtime_error(
      fmt::format("the network {} has no host '{}'; it has {}", network, host, some_of(std::move(texts))));
}

}  // namespace

// The table's generation stays as it is, since raising it would have every flow of the gateway looked at.
bool Router::ban(const Ban& ban) {
  auto in = control_.enter();
  auto forwarding = table().enter();
  const bool is_new = !forwarding->bans().has(ban.prefix);
  if (!forwarding->bans().add(ban)) {
    throw std::runtime_error(fmt::format(
        "there is room for only {} bans; lift some, or put them into the 'source_file' of a route with 'deny'",
        Bans::kMost));
  }
  follow_bans(*in, forwarding->bans());
  return is_new;
}

bool Router::unban(const Prefix& prefix) {
  auto in = control_.enter();
  auto forwarding = table().enter();
  const bool was_banned = forwarding->bans().remove(prefix);
  follow_bans(*in, forwarding->bans());
  return was_banned;
}

void Router::follow_bans(ControlState& state, const Bans& bans) {
  if (std::exchange(state.next_ban_end, bans.next_end()) != bans.next_end()) work_.notify();
}

void Router::expire_bans(ControlState& state, Clock::time_point now) {
  while (state.next_ban_end <= now) state.next_ban_end = table().enter()->bans().expire(now);
}

DrainReport Router::hosts_called(ControlState& state, const config::Network& network, const std::string& host) {
  const std::string discovery = discovery_called(host, network);
  DrainReport report{.network_takes_flows = !state.host_lists.at(network.name).is_all_draining()};
  for (HostStatus& one : state.health.status(state.rotations.count_sessions())) {
    if (one.network != network.name) continue;
    if (discovery.empty() ? !is_host_called(host, one.host, one.address) : one.discovered_by != discovery) continue;
    const Drain* drain = state.drains.find(one.network, one.host, one.discovered_by);
    report.hosts.push_back({std::move(one), drain != nullptr ? drain->host : ""});
  }
  return report;
}

DrainReport Router::drain(const std::string& network, const std::string& host) {
  auto in = control_.enter();
  const config::Network& settings = network_with_hosts(*in->config, network);
  std::vector<Drain> drains;
  if (const std::string discovery = discovery_called(host, settings); !discovery.empty()) {
    drains.push_back({network, discovery, discovery});
  } else {
    for (const DrainReport::Host& one : hosts_called(*in, settings, host).hosts)
      drains.push_back({network, one.status.host, one.status.discovered_by});
  }
  if (drains.empty()) throw unknown_host(network, host, in->host_lists.at(network));
  return follow_drains(*in, settings, host, in->drains.add(drains));
}

DrainReport Router::undrain(const std::string& network, const std::string& host) {
  auto in = control_.enter();
  const config::Network& settings = network_with_hosts(*in->config, network);
  const std::string discovery = discovery_called(host, settings);
  std::set<std::string> texts;
  for (const DrainReport::Host& one : hosts_called(*in, settings, host).hosts) texts.insert(one.status.host);
  // A host that the DNS no longer lists is known only by its drain.
  const bool changed = in->drains.remove_if([&](const Drain& drain) {
    const bool is_discovered_so = !discovery.empty() && drain.discovered_by == discovery;
    return drain.network == network &&
           (is_discovered_so || texts.contains(drain.host) || is_host_called(host, drain.host, {}));
  });
  if (!changed && texts.empty() && discovery.empty()) throw unknown_host(network, host, in->host_lists.at(network));
  return follow_drains(*in, settings, host, changed);
}

DrainReport Router::drain_state(const std::string& network, const std::string& host) {
  auto in = control_.enter();
  const config::Network& settings = network_with_hosts(*in->config, network);
  DrainReport report = hosts_called(*in, settings, host);
  if (report.hosts.empty() && discovery_called(host, settings).empty())
    throw unknown_host(network, host, in->host_lists.at(network));
  return report;
}

DrainReport Router::follow_drains(ControlState& state, const config::Network& network, const std::string& host,
                                  bool changed) {
  if (changed) {
    rebuild_networks(state, {network.name});
    work_.notify();
  }
  DrainReport report = hosts_called(state, network, host);
  report.changed = changed;
  return report;
}

}  // namespace mesagate
