#include "router/host_watch.hpp"

#include <set>

#include "packet/proxy_header.hpp"

namespace mesagate {
namespace {

Blob probe_for(const config::Network& network) {
  const bool proxied = network.client_address == config::ClientAddress::proxy_v2 ||
                       network.client_address == config::ClientAddress::proxy_v2_first;
  WireBuilder probe;
  if (proxied) probe.put_bytes(local_proxy_header());
  probe.put_bytes(bytes_of(network.health.send.value_or("")));
  return std::move(probe.bytes);
}

}  // namespace

void HostWatch::keep_only(const config::Config& config) {
  std::set<Name> wanted;
  for (const config::Network& network : config.networks) {
    for (const config::Host& host : network.hosts) wanted.emplace(network.name, host.address.to_string());
  }
  std::erase_if(patients_, [&](const auto& patient) { return !wanted.contains(patient.first); });
}

std::vector<Network::Host> HostWatch::enrol(const config::Network& network, const Names& names) {
  std::vector<Network::Host> hosts;
  for (const config::Host& host : network.hosts) {
    const Name name{network.name, host.address.to_string()};
    if (!patients_.contains(name))
      patients_.emplace(name, Patient{std::make_shared<HostState>(alarm_), Vitals(network.health)});
    Patient& patient = patients_.at(name);
    patient.has_many_ports = host.address.ports.size() > 1;
    const auto ip = names.ip_of(host.address);
    const auto address = ip ? std::optional(Address{*ip, host.address.ports.first}) : std::nullopt;
    if (std::exchange(patient.address, address) != address || patient.vitals.settings() != network.health) {
      patient.vitals = Vitals(network.health);
      patient.socket = {};
      patient.errors_seen = patient.errors();
      patient.state->alive = true;
    }
    patient.probe = probe_for(network);
    hosts.push_back({ip, host.address.ports, host.weight, Hasher::common()(bytes_of(name.second)), patient.state});
  }
  next_due_ = {};
  return hosts;
}

bool HostWatch::advance(Clock::time_point now) {
  if (!alarm_.raised.exchange(false, std::memory_order_acquire) && now < next_due_) return false;
  bool changed = false;
  next_due_ = Clock::time_point::max();
  for (auto& [name, patient] : patients_) {
    if (!patient.address) continue;
    examine(patient, now);
    next_due_ = std::min(next_due_, patient.vitals.next_due());
    const bool alive = patient.vitals.is_alive();
    if (patient.state->alive.exchange(alive) == alive) continue;
    changed = true;
    const std::string host = name.first == name.second ? name.second : name.second + " of " + name.first;
    if (!alive)
      log_.warn("the host {} is down: it refuses datagrams, cannot be reached, or does not answer its probes", host);
    if (alive) log_.info("the host {} is {}", host, patient.vitals.settings().send ? "up" : "being tried again");
  }
  return changed;
}

void HostWatch::examine(Patient& patient, Clock::time_point now) {
  const std::uint64_t errors = patient.errors();
  const std::uint64_t replies = patient.state->traffic.in.read().packets;
  const std::uint64_t new_errors = errors - std::exchange(patient.errors_seen, errors);
  patient.vitals.observe(new_errors, std::exchange(patient.replies_seen, replies) != replies, now);
  if (now < patient.vitals.next_due()) return;
  const auto findings = patient.socket.collect(patient.vitals.settings().expect.value_or(""));
  if (patient.vitals.advance(findings, now) && !patient.socket.send(*patient.address, patient.probe))
    patient.vitals.excuse();
}

bool HostWatch::has_live_host(const config::Network& network) const {
  return std::any_of(network.hosts.begin(), network.hosts.end(), [&](const config::Host& host) {
    const Patient& patient = patients_.at({network.name, host.address.to_string()});
    return patient.address && patient.vitals.is_alive();
  });
}

std::vector<HostStatus> HostWatch::status() const {
  std::vector<HostStatus> all;
  for (const auto& [name, patient] : patients_) {
    const HostState& state = *patient.state;
    all.push_back({name.first, name.second, patient.address, patient.address && state.is_alive(), state.sessions.load(),
                   state.errors.load(), state.traffic.read()});
  }
  return all;
}

}  // namespace mesagate
