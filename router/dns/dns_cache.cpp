#include "router/dns/dns_cache.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;

/// Each question with the shortest period that any of its users asks for.
std::map<DnsQuestion, Duration> questions_in(const config::Config& config) {
  std::map<DnsQuestion, Duration> questions;
  const auto note = [&](const DnsQuestion& question, Duration period) {
    if (question.name.empty()) return;
    Duration& shortest = questions.emplace(question, period).first->second;
    shortest = std::min(shortest, period);
  };
  for (const config::Network& network : config.networks) {
    for (const config::Host& host : network.hosts) note(DnsQuestion::of(host), network.resolve);
  }
  for (const config::Interface& interface : config.interfaces) {
    for (const HostPorts& peer : interface.peers)
      note({peer.name}, std::clamp<Duration>(30 * interface.hello, 1s, 30s));
  }
  return questions;
}

std::size_t most_addresses_for(const DnsQuestion& question) { return question.is_plain() ? 64 : config::kMaxHosts; }

// IPv4 comes first because many servers named in both families, as localhost is, listen only there. Within a family, a
// plain name keeps the order that the system prefers. The others are sorted, so that all gateways keep the same hosts.
void put_in_order(std::vector<Ip>& addresses, const DnsQuestion& question) {
  if (!question.is_plain()) std::sort(addresses.begin(), addresses.end());
  std::vector<Ip> ordered;
  std::set<Ip> seen;
  for (const bool ipv4 : {true, false}) {
    for (const Ip& ip : addresses) {
      if (ip.is_v4() == ipv4 && ordered.size() < most_addresses_for(question) && seen.insert(ip).second)
        ordered.push_back(ip);
    }
  }
  addresses = std::move(ordered);
}

// An answer takes several queries. Where one has failed, or has left a host with no address, the old addresses stay.
void fill_gaps(DiscoveredHost& host, const DnsAnswer& answer, std::span<const DiscoveredHost> before,
               const MissingRecords& missing) {
  const auto old = std::lower_bound(before.begin(), before.end(), host.name,
                                    [](const DiscoveredHost& one, const std::string& name) { return one.name < name; });
  if (old == before.end() || old->name != host.name) return;
  const bool has_none = host.addresses.empty();
  for (const Ip& ip : old->addresses) {
    const auto& failed = ip.is_v4() ? answer.ipv4_failed : answer.ipv6_failed;
    if ((has_none || failed.contains(host.name)) && !missing.held().contains({host.name, host.port, ip}))
      host.addresses.push_back(ip);
  }
}

std::set<HostAddress> addresses_in(std::span<const DiscoveredHost> hosts) {
  std::set<HostAddress> all;
  for (const DiscoveredHost& host : hosts) {
    for (const Ip& ip : host.addresses) all.emplace(host.name, host.port, ip);
  }
  return all;
}

// A host that the answer lacks altogether keeps its last priority and weight.
void add_held(std::vector<DiscoveredHost>& hosts, std::span<const DiscoveredHost> before,
              const MissingRecords& missing) {
  std::map<std::pair<std::string, std::uint16_t>, std::size_t> places;
  for (std::size_t place = 0; place < hosts.size(); ++place) places[{hosts[place].name, hosts[place].port}] = place;
  for (const DiscoveredHost& old : before) {
    for (const Ip& ip : old.addresses) {
      if (!missing.held().contains({old.name, old.port, ip})) continue;
      const auto [place, is_new] = places.try_emplace({old.name, old.port}, hosts.size());
      if (is_new) hosts.push_back({old.name, old.port, old.priority, old.weight});
      hosts[place->second].addresses.push_back(ip);
    }
  }
}

/// For the log. The names of `expand` and `srv` may have too many addresses to list.
std::string describe_addresses(const DnsQuestion& question, std::span<const DiscoveredHost> hosts) {
  std::size_t count = 0;
  for (const DiscoveredHost& host : hosts) count += host.addresses.size();
  if (!question.is_plain()) return fmt::format("{} address{}", count, count == 1 ? "" : "es");
  std::string text;
  for (const Ip& ip : hosts.front().addresses) text += (text.empty() ? "" : ", ") + ip.to_string();
  return text;
}

// getaddrinfo() succeeds if either family answers, so one failed query can leave only addresses that we cannot reach.
bool lacks_only_usable_family(const std::vector<Ip>& answer, const std::vector<Ip>& before,
                              const AddressFilter& usable) {
  const auto is_left_out = [&](const Ip& old) {
    return std::none_of(answer.begin(), answer.end(), [&](const Ip& ip) { return ip.is_v4() == old.is_v4(); });
  };
  return std::any_of(before.begin(), before.end(), [&](const Ip& old) { return is_left_out(old) && usable(old); }) &&
         std::none_of(answer.begin(), answer.end(), usable);
}

/// Why the answer counts as failed, or nothing if it is good.
std::string problem_with(const DnsAnswer& answer, std::span<const DiscoveredHost> before, const AddressFilter& usable) {
  if (std::ranges::all_of(answer.hosts, [](const DiscoveredHost& host) { return host.addresses.empty(); }))
    return answer.error.empty() ? "the answer has no usable address" : answer.error;
  if (answer.question.is_plain() && !before.empty() &&
      lacks_only_usable_family(answer.hosts.front().addresses, before.front().addresses, usable))
    return "the answer has only " + describe_addresses(answer.question, answer.hosts) + ", to which there is no route";
  return {};
}

std::string outcome_of_failure(const DnsQuestion& question, std::span<const DiscoveredHost> kept) {
  if (kept.empty()) return "it gets no traffic until it resolves";
  return question.is_plain() ? "keeping " + describe_addresses(question, kept) : "keeping its last hosts";
}

}  // namespace

DnsCache::DnsCache(Log& log, const DnsSnapshot& known, AddressFilter usable) : log_(log), usable_(std::move(usable)) {
  for (const auto& [name, addresses] : known.addresses) {
    Entry& entry = entries_[{name}];
    if (!addresses.empty()) entry.hosts.push_back({.name = name, .addresses = addresses});
  }
  for (const auto& [name, srv, hosts] : known.discovered)
    entries_[{name, srv ? DnsQuestion::Type::srv : DnsQuestion::Type::expand}].hosts = hosts;
}

DnsSnapshot DnsCache::snapshot() const {
  DnsSnapshot known;
  for (const auto& [question, entry] : entries_) {
    if (question.is_plain()) {
      known.addresses[question.name] = addresses_of({.name = question.name});
    } else {
      known.discovered.push_back({question.name, question.type == DnsQuestion::Type::srv, entry.hosts});
    }
  }
  return known;
}

void DnsCache::add(const config::Config& config) {
  for (const auto& [question, period] : questions_in(config)) entries_[question].schedule.period = period;
}

void DnsCache::keep_only(const config::Config& config) {
  const auto wanted = questions_in(config);
  std::erase_if(entries_, [&](const auto& entry) { return !wanted.contains(entry.first); });
}

std::vector<DnsQuestion> DnsCache::take_due(Clock::time_point now) {
  std::vector<DnsQuestion> due;
  for (auto& [question, entry] : entries_) {
    if (entry.due_time() > now) continue;
    entry.schedule.asking = true;
    due.push_back(question);
  }
  return due;
}

Clock::time_point DnsCache::next_due() const {
  auto next = Clock::time_point::max();
  for (const auto& [question, entry] : entries_) next = std::min(next, entry.due_time());
  return next;
}

void DnsCache::hurry(const std::map<std::string, Clock::time_point>& down_since) {
  for (auto& [question, entry] : entries_) {
    const auto found = down_since.find(question.name);
    entry.schedule.host_down_since = found != down_since.end() ? std::optional(found->second) : std::nullopt;
  }
}

bool DnsCache::accept(DnsAnswer answer, Clock::time_point now) {
  const auto found = entries_.find(answer.question);
  if (found == entries_.end()) return false;
  auto& [question, entry] = *found;
  RefreshSchedule& schedule = entry.schedule;
  schedule.asking = false;
  const bool is_first = !std::exchange(schedule.answered, now);
  const bool was_failing = std::exchange(schedule.failing, false);

  if (answer.no_service) {
    const bool had_hosts = !std::exchange(entry.hosts, {}).empty();
    if (is_first || was_failing || had_hosts)
      log_.warn("{} says that the service is not available, so it has no hosts", question.name);
    entry.missing = {};
    schedule.ttl = answer.ttl;
    return had_hosts;
  }
  for (DiscoveredHost& host : answer.hosts) std::erase_if(host.addresses, std::mem_fn(&Ip::is_any));
  if (const std::string problem = problem_with(answer, entry.hosts, usable_); !problem.empty()) {
    schedule.failing = true;
    if (!was_failing)
      log_.warn("cannot resolve {}: {}; {}", question.name, problem, outcome_of_failure(question, entry.hosts));
    return false;
  }
  const auto held_before = entry.missing.held();
  const bool changed = entry.update(answer, now);
  if (changed || was_failing) log_.info("{} resolves to {}", question.name, describe_addresses(question, entry.hosts));
  const auto is_same_address = [](const auto& one, const auto& other) { return one.first == other.first; };
  return changed || !std::ranges::equal(held_before, entry.missing.held(), is_same_address);
}

bool DnsCache::Entry::update(DnsAnswer& answer, Clock::time_point now) {
  for (DiscoveredHost& host : answer.hosts) {
    fill_gaps(host, answer, hosts, missing);
    put_in_order(host.addresses, answer.question);
  }
  const std::set<HostAddress> before = addresses_in(hosts);
  missing.update(before, addresses_in(answer.hosts), most_addresses_for(answer.question), schedule.round(), now);
  schedule.ttl = answer.ttl;
  add_held(answer.hosts, hosts, missing);
  for (DiscoveredHost& host : answer.hosts) put_in_order(host.addresses, answer.question);
  std::sort(answer.hosts.begin(), answer.hosts.end());
  // Many servers rotate their answers, and another order alone is no change.
  if (answer.question.is_plain() ? addresses_in(answer.hosts) == before : answer.hosts == hosts) return false;
  hosts = std::move(answer.hosts);
  return true;
}

bool DnsCache::all_tried() const {
  return std::ranges::all_of(
      entries_, [](const auto& entry) { return !entry.second.hosts.empty() || entry.second.schedule.answered; });
}

std::span<const DiscoveredHost> DnsCache::hosts_of(const DnsQuestion& question) const {
  const auto found = entries_.find(question);
  return found == entries_.end() ? std::span<const DiscoveredHost>() : found->second.hosts;
}

std::vector<Ip> DnsCache::addresses_of(const HostPorts& host) const {
  if (host.name.empty()) return {host.ip};
  const auto hosts = hosts_of({host.name});
  return hosts.empty() ? std::vector<Ip>() : hosts.front().addresses;
}

bool DnsCache::is_held(const DnsQuestion& question, const HostAddress& address) const {
  const auto found = entries_.find(question);
  return found != entries_.end() && found->second.missing.held().contains(address);
}

}  // namespace mesagate
