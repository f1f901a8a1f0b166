#include "router/dns/dns_cache.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMostAddresses = 64;

/// Each name with the shortest period that any of its users asks for.
std::map<std::string, Duration> names_in(const config::Config& config) {
  std::map<std::string, Duration> names;
  const auto note = [&](const HostPorts& host, Duration period) {
    if (host.name.empty()) return;
    Duration& shortest = names.emplace(host.name, period).first->second;
    shortest = std::min(shortest, period);
  };
  for (const config::Network& network : config.networks) {
    for (const config::Host& host : network.hosts) {
      if (!host.is_discovered()) note(host.address, network.resolve);
    }
  }
  for (const config::Interface& interface : config.interfaces) {
    for (const HostPorts& peer : interface.peers) note(peer, std::clamp<Duration>(30 * interface.hello, 1s, 30s));
  }
  return names;
}

// IPv4 comes first because many servers named in both families, as localhost is, listen only there.
std::vector<Ip> in_order_of_preference(const std::vector<Ip>& answer) {
  std::vector<Ip> addresses;
  for (const bool ipv4 : {true, false}) {
    for (const Ip& ip : answer) {
      const bool listed = std::find(addresses.begin(), addresses.end(), ip) != addresses.end();
      if (ip.is_v4() == ipv4 && !listed && addresses.size() < kMostAddresses) addresses.push_back(ip);
    }
  }
  return addresses;
}

// A look-up succeeds if either family answers, so one failed query can leave only addresses that we cannot reach.
bool lacks_only_usable_family(const std::vector<Ip>& answer, const std::vector<Ip>& before,
                              const AddressFilter& usable) {
  const auto is_left_out = [&](const Ip& old) {
    return std::none_of(answer.begin(), answer.end(), [&](const Ip& ip) { return ip.is_v4() == old.is_v4(); });
  };
  return !answer.empty() &&
         std::any_of(before.begin(), before.end(), [&](const Ip& old) { return is_left_out(old) && usable(old); }) &&
         std::none_of(answer.begin(), answer.end(), usable);
}

std::string list_of(const std::vector<Ip>& addresses) {
  std::string text;
  for (const Ip& ip : addresses) text += (text.empty() ? "" : ", ") + ip.to_string();
  return text;
}

}  // namespace

DnsCache::DnsCache(Log& log, const AddressesByName& known, AddressFilter usable)
    : log_(log), usable_(std::move(usable)) {
  for (const auto& [name, addresses] : known) schedule_.restore(name, addresses);
}

AddressesByName DnsCache::snapshot() const {
  AddressesByName known;
  for (const auto& [name, entry] : schedule_.entries()) known[name] = entry.records;
  return known;
}

void DnsCache::add(const config::Config& config) { schedule_.add(names_in(config)); }

void DnsCache::keep_only(const config::Config& config) { schedule_.keep_only(names_in(config)); }

bool DnsCache::accept(const DnsAnswer& answer, Clock::time_point now) {
  auto* const found = schedule_.note_answer(answer.name, now);
  if (found == nullptr) return false;
  auto& entry = *found;
  std::vector<Ip> addresses = in_order_of_preference(answer.addresses);
  const bool useless = lacks_only_usable_family(addresses, entry.records, usable_);
  const bool was_failing = std::exchange(entry.failing, addresses.empty() || useless);
  if (entry.failing) {
    if (!was_failing) {
      log_.warn("cannot resolve {}: {}; {}", answer.name,
                useless ? "the answer has only " + list_of(addresses) + ", to which there is no route" : answer.error,
                entry.records.empty() ? "it gets no traffic until it resolves" : "keeping " + list_of(entry.records));
    }
    return false;
  }
  const auto is_held = [&](const Ip& ip) { return entry.missing.held().contains(ip); };
  const bool any_returns = std::any_of(addresses.begin(), addresses.end(), is_held);
  const std::size_t held_before = entry.missing.held().size();
  entry.missing.update({entry.records.begin(), entry.records.end()}, {addresses.begin(), addresses.end()},
                       kMostAddresses, entry.round(), now);
  std::copy_if(entry.records.begin(), entry.records.end(), std::back_inserter(addresses), is_held);
  addresses = in_order_of_preference(addresses);

  const bool changed =
      !std::is_permutation(addresses.begin(), addresses.end(), entry.records.begin(), entry.records.end());
  if (changed || was_failing) log_.info("{} resolves to {}", answer.name, list_of(addresses));
  if (changed) entry.records = std::move(addresses);
  return changed || any_returns || entry.missing.held().size() != held_before;
}

std::vector<Ip> DnsCache::addresses_of(const HostPorts& host) const {
  if (host.name.empty()) return {host.ip};
  const auto addresses = schedule_.records_of(host.name);
  return {addresses.begin(), addresses.end()};
}

}  // namespace mesagate
