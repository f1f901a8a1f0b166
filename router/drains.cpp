#include "router/drains.hpp"

#include <set>

namespace mesagate {
namespace {

/// A host's name or address in one spelling, and its ports as they are written, if it has any.
struct HostSpelling {
  static HostSpelling of(std::string_view text) {
    std::string_view ports;
    const std::size_t colon = text.rfind(':');
    if (colon != std::string_view::npos && !text.ends_with(']') && !Ip::parse(text)) {
      ports = text.substr(colon + 1);
      text = text.substr(0, colon);
    }
    if (text.starts_with('[') && text.ends_with(']')) text = text.substr(1, text.size() - 2);
    if (text.ends_with('.')) text.remove_suffix(1);
    const std::optional<Ip> ip = Ip::parse(text);
    return {ip ? ip->to_string() : lower_case(text), std::string(ports)};
  }
  [[nodiscard]] bool means(const HostSpelling& other) const {
    return host == other.host && (ports.empty() || ports == other.ports);
  }

  std::string host;
  std::string ports;
};

}  // namespace

bool is_host_called(std::string_view given, const std::string& text, const std::optional<Address>& address) {
  const HostSpelling wanted = HostSpelling::of(given);
  const HostSpelling written = HostSpelling::of(text);
  return wanted.means(written) || (address && wanted.means({address->ip.to_string(), written.ports}));
}

std::string discovery_called(std::string_view given, const config::Network& network) {
  for (const config::Host& entry : network.hosts) {
    if (entry.is_discovered() && is_host_called(given, entry.to_string(), {})) return DnsQuestion::of(entry).name;
  }
  return {};
}

Drains::Drains(const std::vector<Drain>& inherited) {
  for (const Drain& drain : inherited) drains_[{drain.network, drain.host}] = drain;
}

bool Drains::add(const std::vector<Drain>& drains) {
  const auto is_new = [&](const Drain& drain) { return !drains_.contains({drain.network, drain.host}); };
  const auto added = static_cast<std::size_t>(std::count_if(drains.begin(), drains.end(), is_new));
  if (drains_.size() + added > kMost)
    throw std::runtime_error(fmt::format("there is room for only {} drains; undrain some hosts first", kMost));
  for (const Drain& drain : drains) drains_[{drain.network, drain.host}] = drain;
  return added != 0;
}

bool Drains::remove_if(const std::function<bool(const Drain&)>& picks) {
  return std::erase_if(drains_, [&](const auto& entry) { return picks(entry.second); }) != 0;
}

void Drains::keep_only(const config::Config& config) {
  if (drains_.empty()) return;
  std::set<std::pair<std::string, std::string>> entries;
  for (const config::Network& network : config.networks) {
    for (const config::Host& entry : network.hosts)
      entries.emplace(network.name, entry.is_discovered() ? DnsQuestion::of(entry).name : entry.to_string());
  }
  remove_if([&](const Drain& drain) {
    return !entries.contains({drain.network, drain.host}) && !entries.contains({drain.network, drain.discovered_by});
  });
}

const Drain* Drains::find(const std::string& network, const std::string& text, const std::string& discovered_by) const {
  auto found = drains_.find({network, text});
  if (found == drains_.end() && !discovered_by.empty()) found = drains_.find({network, discovered_by});
  return found != drains_.end() ? &found->second : nullptr;
}

void Drains::apply_to(const std::string& network, HostList& list) const {
  if (drains_.empty()) return;
  for (ListedHost& host : list.hosts) {
    if (find(network, host.text, host.discovered_by) != nullptr) host.weight = 0;
  }
}

std::vector<Drain> Drains::list() const {
  std::vector<Drain> all;
  all.reserve(drains_.size());
  for (const auto& [key, drain] : drains_) all.push_back(drain);
  return all;
}

}  // namespace mesagate
