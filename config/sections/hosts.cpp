// The keys of a host, and the list of them that a network has.
#include <set>

#include "config/quic.hpp"
#include "config/sections.hpp"

namespace mesagate::config {
namespace {

/// Takes an address with or without a port. What looks like a mistake gets the message that any destination would.
HostPorts parse_host(std::string_view text) {
  const bool has_port = text.find(':') != std::string_view::npos && !text.ends_with(']');
  if (has_port || text.find_first_not_of("0123456789") == std::string_view::npos) return parse_destination(text);
  HostPorts host = parse_host_ports(fmt::format("{}:1", text));
  if (host.name.empty() && host.ip.is_any())
    throw ParseError("'{}' means every address, which is no destination; name one", text);
  host.ports = {};
  return host;
}

Format<HostPorts> host_address() {
  return scalar<HostPorts>(
      {"an address", R"({"type": "string", "pattern": "^(\\[[^\\]]+\\]|[A-Za-z0-9._-]+)(:[0-9]+(-[0-9]+)?)?$"})"},
      parse_host, [](const HostPorts& host) { return host == HostPorts{} ? Json() : Json(host.to_string()); });
}

std::string parse_srv_name(std::string_view text) {
  std::string name = lower_case(text);
  if (name.empty() || name.size() > 253 ||
      name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_") != std::string::npos) {
    throw ParseError("'{}' is not a name such as _syslog._udp.example.net; the records give the ports", text);
  }
  return name;
}

void read_expand(Host& host, const Input& input) {
  input.read([&](std::string_view text) {
    host.expand = parse_word(text, kBooleans);
    if (host.expand && host.address != HostPorts{} && host.address.name.empty())
      throw ParseError("{} is one address already; only a name can be expanded", host.to_string());
  });
}

/// A host is a map, or only an address.
Host read_host(const Node& node, const Input& input) {
  Host host{.position = node.position};
  if (node.kind != Node::Kind::map) {
    input.read(node, [&](std::string_view text) { host.address = parse_host(text); });
    return host;
  }
  host_section().read_map(host, node, "a host", input.context, {"address", "srv"});
  return host;
}

Json print_host(const Host& host) {
  return host == Host{.address = host.address} ? Json(host.address.to_string()) : host_section().print(host);
}

Format<Host> host_or_address() {
  const Syntax map = section_syntax(host_section().name);
  std::string schema = fmt::format(R"({{"anyOf": [{}, {}]}})", host_address().syntax.schema, map.schema);
  return {.syntax = {"an address or a map", std::move(schema), map.section}, .print = print_host};
}

}  // namespace

const Section<Host>& host_section() {
  static const Section<Host> section{
      .name = "host",
      .help = "An item of `hosts` may be a map of these keys. It has exactly one of `address` and `srv`.",
      .rules = R"({"oneOf": [{"required": ["address"]}, {"required": ["srv"]}]})",
      .keys = {
          {.name = "address",
           .value = member(&Host::address, host_address()),
           .example = "192.0.2.2:53",
           .help = "The host is reached at this `HOST:PORT` or `HOST:FIRST-LAST`. Without a port, it is reached at the "
                   "port that the client sent to."},
          {.name = "srv",
           .value = member(
               &Host::srv,
               text_value({"a DNS name", R"({"type": "string", "pattern": "^[A-Za-z0-9._-]+$"})"}, parse_srv_name)),
           .example = "_syslog._udp.example.net",
           .help = "Each SRV record of this name gives a host, with its port, its weight and its priority."},
          {.name = "expand",
           .value = member(&Host::expand, boolean()),
           .read = read_expand,
           .help = "With `true`, each address of the name, or of each SRV record's target, is a host of its own."},
          {.name = "weight",
           .value = member(&Host::weight, integer<std::uint32_t>(0, 10000)),
           .help =
               "The host gets new flows in proportion to this number. With 0 it drains: it keeps its flows and gets "
               "no new ones. With `srv`, it multiplies the weights of the records."},
          {.name = "backup",
           .value = member(&Host::backup, boolean()),
           .help = "With `true`, the host is used only while all others are down or draining. Its flows return when "
                   "one of them is back."},
          {.name = "server_id",
           .value = member(&Host::server_id, server_id()),
           .help =
               "Under `balance: quic`, the server puts these bytes into its connection ids, after their first byte, "
               "as in the unencrypted form of QUIC-LB. All hosts of a network have an id of the same length, or none "
               "has."},
      }};
  return section;
}

Format<std::vector<Host>> host_list() { return list_of(host_or_address(), 1, kMaxHosts); }

void read_hosts(Network& network, const Input& input) {
  Problems& problems = input.context.problems;
  const auto nodes = input.items();
  if (nodes.empty() || nodes.size() > kMaxHosts) {
    return problems.add(input.node.position, "a network has 1 to {} hosts, not {}", kMaxHosts, nodes.size());
  }
  std::set<std::string> listed;
  for (const Node* node : nodes) {
    const Host host = read_host(*node, input);
    const bool is_readable = host.address != HostPorts{} || !host.srv.empty();
    if (!is_readable) continue;
    const bool is_new = listed.insert(host.to_string()).second;
    if (!is_new) {
      problems.add(node->position, "the host {} is listed twice; keep one, and give it a 'weight'", host.to_string());
    }
    network.hosts.push_back(host);
  }
  if (network.hosts.size() != nodes.size()) return;
  if (std::ranges::all_of(network.hosts, std::mem_fn(&Host::backup)))
    problems.add(input.node.position,
                 "every host is a backup, so none stands in for another; remove 'backup' from one");
  if (std::ranges::all_of(network.hosts, [](const Host& host) { return host.weight == 0; }))
    problems.add(input.node.position, "every host has weight 0, so a new flow could go nowhere; give one a weight");
}

bool operator==(const Host& one, const Host& other) { return host_section().equal(one, other); }

}  // namespace mesagate::config
