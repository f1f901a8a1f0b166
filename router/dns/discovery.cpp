#include "router/dns/discovery.hpp"

namespace mesagate {
namespace {

/// Each question with the shortest period that any of its networks asks for.
std::map<DiscoveryQuestion, Duration> questions_in(const config::Config& config) {
  std::map<DiscoveryQuestion, Duration> questions;
  for (const config::Network& network : config.networks) {
    for (const config::Host& host : network.hosts) {
      if (!host.is_discovered()) continue;
      Duration& shortest = questions.emplace(DiscoveryQuestion::of(host), network.resolve).first->second;
      shortest = std::min(shortest, network.resolve);
    }
  }
  return questions;
}

/// IPv4 comes first, as it does for any other name.
void put_in_order(std::vector<Ip>& addresses) {
  std::sort(addresses.begin(), addresses.end(),
            [](const Ip& one, const Ip& other) { return one.is_v4() != other.is_v4() ? one.is_v4() : one < other; });
  addresses.erase(std::unique(addresses.begin(), addresses.end()), addresses.end());
  addresses.resize(std::min(addresses.size(), config::kMaxHosts));
}

using Missing = MissingRecords<DiscoveredAddress>;

// An answer takes several queries. Where one has failed, or has left a host with no address, the old addresses stay.
void fill_gaps(DiscoveredHost& host, const DiscoveryAnswer& answer, std::span<const DiscoveredHost> before,
               const Missing& missing) {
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

std::set<DiscoveredAddress> addresses_in(std::span<const DiscoveredHost> hosts) {
  std::set<DiscoveredAddress> all;
  for (const DiscoveredHost& host : hosts) {
    for (const Ip& ip : host.addresses) all.emplace(host.name, host.port, ip);
  }
  return all;
}

// A host that the answer lacks altogether keeps its last priority and weight.
void add_held(std::vector<DiscoveredHost>& hosts, std::span<const DiscoveredHost> before, const Missing& missing) {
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

std::size_t count_addresses(std::span<const DiscoveredHost> hosts) {
  std::size_t count = 0;
  for (const DiscoveredHost& host : hosts) count += host.addresses.size();
  return count;
}

}  // namespace

Discovery::Discovery(Log& log, const std::vector<DiscoverySnapshot>& known) : log_(log) {
  for (const DiscoverySnapshot& name : known) schedule_.restore(name.question, name.hosts);
}

std::vector<DiscoverySnapshot> Discovery::snapshot() const {
  std::vector<DiscoverySnapshot> known;
  known.reserve(schedule_.entries().size());
  for (const auto& [question, entry] : schedule_.entries()) known.push_back({question, entry.records});
  return known;
}

void Discovery::add(const config::Config& config) { schedule_.add(questions_in(config)); }

void Discovery::keep_only(const config::Config& config) { schedule_.keep_only(questions_in(config)); }

void Discovery::accept(DiscoveryAnswer answer, Clock::time_point now) {
  const bool is_first = !schedule_.has_had_answer(answer.question);
  auto* const found = schedule_.note_answer(answer.question, now);
  if (found == nullptr) return;
  auto& entry = *found;
  if (answer.no_service) {
    if (is_first || entry.failing || !entry.records.empty())
      log_.warn("{} says that the service is not available, so it has no hosts", answer.question.name);
    entry.records.clear();
    entry.missing = {};
    entry.failing = false;
    entry.ttl = answer.ttl;
    return;
  }
  for (DiscoveredHost& host : answer.hosts) std::erase_if(host.addresses, std::mem_fn(&Ip::is_any));
  const bool was_failing = std::exchange(entry.failing, count_addresses(answer.hosts) == 0);
  if (entry.failing) {
    if (was_failing) return;
    return log_.warn("cannot resolve {}: {}; {}", answer.question.name,
                     answer.error.empty() ? "the answer has no usable address" : answer.error,
                     entry.records.empty() ? "it gets no traffic until it resolves" : "keeping its last hosts");
  }

  for (DiscoveredHost& host : answer.hosts) {
    fill_gaps(host, answer, entry.records, entry.missing);
    put_in_order(host.addresses);
  }
  entry.missing.update(addresses_in(entry.records), addresses_in(answer.hosts), config::kMaxHosts, entry.round(), now);
  add_held(answer.hosts, entry.records, entry.missing);
  for (DiscoveredHost& host : answer.hosts) put_in_order(host.addresses);
  std::sort(answer.hosts.begin(), answer.hosts.end());
  if (was_failing || answer.hosts != entry.records) {
    const std::size_t count = count_addresses(answer.hosts);
    log_.info("{} resolves to {} address{}", answer.question.name, count, count == 1 ? "" : "es");
  }
  entry.records = std::move(answer.hosts);
  entry.ttl = answer.ttl;
}

std::span<const DiscoveredHost> Discovery::hosts_of(const DiscoveryQuestion& question) const {
  return schedule_.records_of(question);
}

}  // namespace mesagate
