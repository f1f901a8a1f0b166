#include "router/names.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;

/// Each name with the shortest period that any of its users asks for.
std::map<std::string, Duration> names_in(const config::Config& config) {
  std::map<std::string, Duration> names;
  const auto note = [&](const HostPorts& host, Duration period) {
    if (host.name.empty()) return;
    Duration& shortest = names.emplace(host.name, period).first->second;
    shortest = std::min(shortest, period);
  };
  for (const config::Network& network : config.networks) {
    for (const config::Host& host : network.hosts) note(host.address, network.resolve);
  }
  for (const config::Interface& interface : config.interfaces) {
    for (const HostPorts& peer : interface.peers) note(peer, std::clamp<Duration>(30 * interface.hello, 1s, 30s));
  }
  return names;
}

// One name is one host. Staying on the present address keeps flows in place when a server rotates its answers, and
// IPv4 comes first because many servers named in both families, as localhost is, listen only there.
Ip choose_address(const std::vector<Ip>& addresses, const std::optional<Ip>& present) {
  if (present && std::find(addresses.begin(), addresses.end(), *present) != addresses.end()) return *present;
  const auto v4 = std::find_if(addresses.begin(), addresses.end(), std::mem_fn(&Ip::is_v4));
  return v4 != addresses.end() ? *v4 : addresses.front();
}

}  // namespace

Names::Names(Log& log, const std::map<std::string, Ip>& known) : log_(log) {
  for (const auto& [name, ip] : known) entries_[name].ip = ip;
}

std::map<std::string, Ip> Names::addresses() const {
  std::map<std::string, Ip> known;
  for (const auto& [name, entry] : entries_) {
    if (entry.ip) known[name] = *entry.ip;
  }
  return known;
}

void Names::add(const config::Config& config) {
  for (const auto& [name, period] : names_in(config)) entries_[name].period = period;
}

void Names::keep_only(const config::Config& config) {
  const auto wanted = names_in(config);
  std::erase_if(entries_, [&](const auto& entry) { return !wanted.contains(entry.first); });
}

Clock::time_point Names::due_time(const Entry& entry) {
  if (entry.asking) return Clock::time_point::max();
  if (!entry.answered) return {};
  return *entry.answered + (entry.failing ? std::min<Duration>(entry.period, entry.ip ? 5s : 1s) : entry.period);
}

std::vector<std::string> Names::take_due(Clock::time_point now) {
  std::vector<std::string> due;
  for (auto& [name, entry] : entries_) {
    if (due_time(entry) > now) continue;
    entry.asking = true;
    due.push_back(name);
  }
  return due;
}

Clock::time_point Names::next_due() const {
  auto next = Clock::time_point::max();
  for (const auto& [name, entry] : entries_) next = std::min(next, due_time(entry));
  return next;
}

bool Names::accept(const Answer& answer, Clock::time_point now) {
  const auto found = entries_.find(answer.name);
  if (found == entries_.end()) return false;
  Entry& entry = found->second;
  entry.asking = false;
  entry.answered = now;
  const bool was_failing = std::exchange(entry.failing, answer.addresses.empty());
  if (entry.failing) {
    if (!was_failing) {
      log_.warn("cannot resolve {}: {}; {}", answer.name, answer.error,
                entry.ip ? "keeping " + entry.ip->to_string() : "it gets no traffic until it resolves");
    }
    return false;
  }
  const Ip ip = choose_address(answer.addresses, entry.ip);
  if (entry.ip != ip || was_failing) log_.info("{} resolves to {}", answer.name, ip.to_string());
  return std::exchange(entry.ip, ip) != ip;
}

bool Names::all_tried() const {
  return std::all_of(entries_.begin(), entries_.end(),
                     [](const auto& entry) { return entry.second.ip || entry.second.answered; });
}

std::optional<Ip> Names::ip_of(const HostPorts& host) const {
  if (host.name.empty()) return host.ip;
  const auto found = entries_.find(host.name);
  return found == entries_.end() ? std::nullopt : found->second.ip;
}

}  // namespace mesagate
