// The keys of a network.
#include "config/sections.hpp"

namespace mesagate::config {
namespace {

/// Which of `hosts`, `interface` and `via` the network has, even if its value is bad. Of several, the first counts.
std::string_view kind_of_network(Fields& fields) {
  for (const std::string_view key : {"hosts", "interface", "via"}) {
    if (fields.find(key) != nullptr) return key;
  }
  return {};
}

constexpr Condition<Network> kWithHosts{
    .help = "Only a network with `hosts` has this key.",
    .schema = R"({"required": ["hosts"]})",
    .refusal = [](const Network& /*network*/, Fields& fields) -> std::optional<std::string_view> {
      const std::string_view kind = kind_of_network(fields);
      if (kind == "interface" || kind == "via") return "is for a network with 'hosts'";
      return std::nullopt;
    },
    .is_printed = [](const Network& network) { return network.interface.empty() && network.via.empty(); }};

constexpr Condition<Network> kWithoutVia{
    .help = "A network with `interface` may have `none` or `transparent`, and one with `via` does not have this key.",
    .schema = R"({"not": {"required": ["via"]}})",
    .refusal = [](const Network& /*network*/, Fields& fields) -> std::optional<std::string_view> {
      if (kind_of_network(fields) == "via") return "is for a network with 'hosts' or 'interface'";
      return std::nullopt;
    },
    .is_printed = [](const Network& network) { return network.via.empty(); }};

void read_client_address(Network& network, const Input& input) {
  input.read([&](std::string_view text) {
    network.client_address = parse_word(text, kClientAddresses);
    if (network.balance == Balance::per_datagram && network.client_address == ClientAddress::proxy_v2_first)
      throw ParseError("under 'balance: per-datagram', only one host would see the first datagram; write proxy-v2");
    if (network.interface.empty() || network.client_address == ClientAddress::none) return;
    if (network.client_address != ClientAddress::transparent)
      throw ParseError("the members of a group would not understand a PROXY header; write transparent or none");
    const ReadContext& context = input.context;
    if (context.config.interfaces[context.interface_by_name.at(network.interface)].device.empty()) {
      throw ParseError("the kernel cannot choose a device by the sender's address; give '{}' a 'device'",
                       network.interface);
    }
  });
}

void read_follow_port(Network& network, const Input& input) {
  input.read([&](std::string_view text) {
    network.follow_port = parse_word(text, kBooleans);
    if (network.follow_port && network.balance == Balance::per_datagram)
      throw ParseError("under 'balance: per-datagram' a flow has no one host to follow; keep one of the two");
  });
}

void read_group_interface(Network& network, const Input& input) {
  const ReadContext& context = input.context;
  input.read([&](std::string_view text) {
    const auto found = context.interface_by_name.find(std::string(text));
    if (found == context.interface_by_name.end()) refuse_name("interface", text, context.config.interfaces, "");
    const Interface& interface = context.config.interfaces[found->second];
    if (interface.is_link() || !interface.group)
      throw ParseError("'{}' is not a udp interface with a 'group' to deliver to", text);
    network.interface = text;
  });
}

void read_via(Network& network, const Input& input) {
  const ReadContext& context = input.context;
  network.exported = false;
  input.read([&](std::string_view text) {
    if (!context.has_link) throw ParseError("this gateway has no neighbours; add an interface of type line or lan");
    if (text == context.config.name) throw ParseError("'{}' is this gateway; name a neighbour", text);
    network.via = parse_name(text);
  });
}

void read_export(Network& network, const Input& input) {
  input.read([&](std::string_view text) {
    network.exported = parse_word(text, kBooleans);
    if (network.exported && kind_of_network(input.fields) == "via")
      throw ParseError("a static route is not advertised; export the network where its hosts are");
  });
}

Json print_export(const Network& network) { return network.via.empty() ? Json(network.exported) : Json(); }

Network read_network(const Node::Member& entry, ReadContext& context) {
  Network network = network_section().defaults;
  network.name = entry.key->text;
  network.position = entry.key->position;
  network_section().read_map(network, *entry.value, fmt::format("network '{}'", network.name), context,
                             {"hosts", "interface", "via"});
  const auto is_balance = [](const Node::Member& member) { return member.key->text == "balance"; };
  if (!network.hosts.empty() && std::ranges::none_of(entry.value->members, is_balance))
    context.without_balance.insert(network.name);
  return network;
}

}  // namespace

const Section<Network>& network_section() {
  using namespace std::chrono_literals;
  static const Section<Network> section{
      .name = "network",
      .help = "Each entry under `networks` is a destination. It has exactly one of `hosts`, `interface` and `via`.",
      .defaults = {.exported = true},
      .rules = R"({"oneOf": [{"required": ["hosts"]}, {"required": ["interface"]}, {"required": ["via"]}],
                   "dependencies": {"via": {"properties": {"export": {"enum": [false, "false", "no", "off"]}}},
                                    "interface": {"properties": {"client_address": {"enum": ["none", "transparent"]}}}}})",
      .keys = {
          {.name = "hosts",
           .value = member(&Network::hosts, host_list()),
           .read = read_hosts,
           .example = "192.0.2.2:53",
           .help = "These servers share the network's flows. Each is `HOST:PORT`, `HOST:FIRST-LAST`, a `HOST` that "
                   "takes the port which the client sent to, or a map with further settings."},
          {.name = "interface",
           .value = member(&Network::interface, name_value()),
           .read = read_group_interface,
           .example = "guests",
           .help = "Datagrams are delivered to the `group` of this `udp` interface."},
          {.name = "via",
           .value = member(&Network::via, name_value()),
           .read = read_via,
           .example = "gw2",
           .help = "The network is reached through the neighbouring gateway of this name, as a static route."},
          {.name = "balance",
           .value = member(&Network::balance, one_of(kBalances)),
           .only = &kWithHosts,
           .help = "This chooses the host for a new flow, always in proportion to the weights. `hash` goes by the "
                   "client's IP address, and chooses alike on all gateways that list the same hosts. `per-datagram` "
                   "chooses for each datagram instead. `quic` keeps a QUIC connection on its host when the client's "
                   "address changes. A network that a route with `protocol: dns` leads to chooses for each query, and "
                   "its default is `least-sessions`, which then counts open queries."},
          {.name = "health",
           .value = nested(&Network::health, health_section()),
           .only = &kWithHosts,
           .read = read_health,
           .help = "This sets how hosts that are down are found."},
          {.name = "resolve",
           .value = member(&Network::resolve, duration(100ms, 24h)),
           .only = &kWithHosts,
           .help = "Host names are looked up again at this interval, and those of `expand` and `srv` sooner if their "
                   "records expire. A failed look-up keeps the last answer."},
          {.name = "client_address",
           .value = member(&Network::client_address, one_of(kClientAddresses)),
           .only = &kWithoutVia,
           .read = read_client_address,
           .help = "Hosts learn the client's address from a PROXY protocol header on every datagram (`proxy-v2`) or on "
                   "a flow's first (`proxy-v2-first`). `transparent` sends from the client's own address, and needs "
                   "CAP_NET_RAW or CAP_NET_ADMIN."},
          {.name = "follow_port",
           .value = member(&Network::follow_port, boolean()),
           .only = &kWithHosts,
           .read = read_follow_port,
           .help = "With `true`, a host may answer from another port, as TFTP servers do. The flow then goes to that "
                   "port until it closes."},
          {.name = "bind",
           .value = member(&Network::bind, bind_list()),
           .only = &kWithHosts,
           .read = read_bind,
           .if_absent = "the kernel's choice",
           .example = "192.0.2.1",
           .help = "Datagrams and probes to the hosts are sent from these addresses. Each address has ephemeral ports "
                   "of its own, so several allow more sessions."},
          {.name = "source_port",
           .value = member(&Network::source_port, source_port_value()),
           .is_recent = true,
           .only = &kWithHosts,
           .read = read_source_port,
           .help = "Datagrams of flows leave for the hosts from this port. `client` keeps the client's port where "
                   "that is free, so that flows outlast a restart or a fail-over, and makes `hash` the default of "
                   "`balance`. A number is only for routes with `replies: 0` and for copies. Probes and TCP "
                   "connections have ports of the kernel's choice."},
          {.name = "device",
           .value = member(&Network::device, device_name()),
           .only = &kWithHosts,
           .read = read_outbound_device,
           .if_absent = "the kernel's choice",
           .example = "eth1",
           .help = "Datagrams and probes to the hosts leave through this device or VRF, and never through another."},
          {.name = "mark",
           .value = member(&Network::mark, firewall_mark()),
           .only = &kWithHosts,
           .example = "7",
           .help = "Datagrams and probes to the hosts get this firewall mark, for routing rules to match. Any but 0 "
                   "needs CAP_NET_ADMIN, or CAP_NET_RAW since Linux 5.17."},
          {.name = "export",
           .value = member(&Network::exported, boolean()),
           .read = read_export,
           .print = print_export,
           .help = "With `true`, the network is advertised to other gateways. A network with `via` never is."},
      }};
  return section;
}

void read_networks(Config& /*config*/, const Input& input) {
  for (const Node::Member& entry : named_members(input)) add_network(read_network(entry, input.context), input.context);
}

void add_network(Network network, ReadContext& context) {
  context.network_by_name.emplace(network.name, context.config.networks.size());
  context.config.networks.push_back(std::move(network));
}

bool operator==(const Network& one, const Network& other) {
  return one.name == other.name && network_section().equal(one, other);
}

}  // namespace mesagate::config
