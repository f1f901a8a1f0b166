#include "router/host_list.hpp"

#include <set>

#include "net/kernel_tables.hpp"

namespace mesagate {
namespace {

/// It lies above the rank of any SRV priority.
constexpr std::uint32_t kBackupTier = 1U << 16U;

// Probes go to the first port of the first route. The ports of a range, and those that other gateways listen on, are
// not all sure to be open at the hosts.
PortRange client_ports_of(const config::Network& network, const config::ClientPorts& client_ports) {
  if (!config::has_host_without_port(network)) return {};
  const std::span<const PortRange> all = client_ports.leading_to(network);
  if (all.empty()) return {1, UINT16_MAX};
  const bool has_range = std::any_of(all.begin(), all.end(), [](PortRange ports) { return ports.size() > 1; });
  const bool open_ended = has_range || client_ports.has_others(network);
  return {all.front().first, open_ended ? std::uint16_t{UINT16_MAX} : all.front().first};
}

class HostLister {
 public:
  HostLister(HostList& list, const HostList::HasFailed& has_failed) : list_(list), has_failed_(has_failed) {}

  void add_written(const config::Host& entry, const DnsCache& dns) {
    const std::string& name = entry.address.name;
    add({entry.to_string(), entry.address.ports, dns.addresses_of(entry.address), entry.weight, tier_of(entry), "",
         name},
        [&](const Ip& ip) {
          return dns.is_held({name}, {name, 0, ip});
        });
  }

  void add_discovered(const config::Host& entry, const DnsCache& dns) {
    const DnsQuestion question = DnsQuestion::of(entry);
    const std::span<const DiscoveredHost> found = dns.hosts_of(question);
    // Until the first answer, the entry itself stands in the status as a host without an address.
    if (found.empty()) return add({entry.to_string(), entry.address.ports, {}, entry.weight, tier_of(entry)}, {});

    // Only the order of priorities counts, so the best records rank with the network's other hosts.
    std::map<std::uint16_t, std::uint32_t> ranks;
    for (const DiscoveredHost& record : found) ranks[record.priority] = 0;
    for (std::uint32_t next = 0; auto& [priority, rank] : ranks) rank = next++;
    for (const DiscoveredHost& record : found) {
      const PortRange ports = entry.srv.empty() ? entry.address.ports : PortRange{record.port, record.port};
      // In an SRV record, weight 0 asks for a very small share, and not for none (RFC 2782).
      const std::uint32_t weight = entry.weight * std::max<std::uint32_t>(record.weight, 1);
      const ListedHost host{HostPorts{.name = record.name, .ports = ports}.to_string(),
                            ports,
                            record.addresses,
                            weight,
                            tier_of(entry) + ranks.at(record.priority),
                            question.name,
                            question.name};
      const AddressFilter is_held = [&](const Ip& ip) { return dns.is_held(question, {record.name, record.port, ip}); };
      entry.expand ? add_each_address(host, is_held) : add(host, is_held);
    }
  }

 private:
  static std::uint32_t tier_of(const config::Host& entry) { return entry.backup ? kBackupTier : 0; }

  void add(ListedHost host, const AddressFilter& is_held) {
    const auto is_gone = [&](const Ip& ip) { return has_failed_ && is_held(ip) && has_failed_(host.text, ip); };
    if (std::erase_if(host.candidates, is_gone) != 0 && host.candidates.empty()) return;
    std::erase_if(host.candidates, [&](const Ip& ip) { return !list_.sources.can_reach(ip); });
    if (list_.hosts.size() == config::kMaxHosts || texts_.contains(host.text)) return;
    texts_.insert(host.text);
    list_.hosts.push_back(std::move(host));
  }

  // Many names have addresses in both families. Where only one family has routes, the other's would be hosts that fail
  // every trial, and each trial costs a client's datagram.
  void add_each_address(const ListedHost& name, const AddressFilter& is_held) {
    const auto has_routes = [&](bool ipv4) {
      return std::any_of(name.candidates.begin(), name.candidates.end(), [&](const Ip& ip) {
        return ip.is_v4() == ipv4 && list_.sources.can_reach(ip) &&
               has_route({ip, std::max<std::uint16_t>(name.ports.first, 1)}, list_.sources.towards(ip));
      });
    };
    const bool ipv4 = has_routes(true);
    const bool ipv6 = has_routes(false);
    for (const Ip& ip : name.candidates) {
      if (ipv4 != ipv6 && ip.is_v4() != ipv4) continue;
      const std::string text = HostPorts{.ip = ip, .ports = name.ports}.to_string();
      add({text, name.ports, {ip}, name.weight, name.tier, name.discovered_by, name.looked_up_as}, is_held);
    }
  }

  HostList& list_;
  const HostList::HasFailed& has_failed_;
  std::set<std::string> texts_;
};

}  // namespace

// The written hosts come first, so that listing a discovered address by itself overrides its weight.
HostList HostList::of(const config::Network& network, const config::ClientPorts& client_ports, const DnsCache& dns,
                      const HasFailed& has_failed) {
  HostList list{.sources = SourcePool::of(network), .client_ports = client_ports_of(network, client_ports)};
  HostLister lister(list, has_failed);
  for (const config::Host& entry : network.hosts) {
    if (!entry.is_discovered()) lister.add_written(entry, dns);
  }
  for (const config::Host& entry : network.hosts) {
    if (entry.is_discovered()) lister.add_discovered(entry, dns);
  }
  return list;
}

}  // namespace mesagate
