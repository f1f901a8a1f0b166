// The keys of a network that say how traffic to its hosts leaves the machine.
#include <charconv>

#include "config/sections.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxBindAddresses = 256;

Ip parse_source(std::string_view text) {
  const bool bracketed = text.starts_with('[') && text.ends_with(']');
  const auto ip = Ip::parse(bracketed ? text.substr(1, text.size() - 2) : text);
  if (!ip) throw ParseError("'{}' is not an IP address; give one of this machine, without a port", text);
  if (ip->is_any() || ip->is_multicast() || *ip == Ip::broadcast())
    throw ParseError("nothing can be sent from '{}'; give one address of this machine", text);
  if (ip->is_link_local_v6())
    throw ParseError("'{}' is link-local; write 'device' instead, and the kernel chooses it", text);
  return *ip;
}

// Firewall rules mostly write marks in hexadecimal.
std::uint32_t parse_mark(std::string_view text) {
  if (text.starts_with("0x")) {
    std::uint32_t mark = 0;
    const auto [end, error] = std::from_chars(text.begin() + 2, text.end(), mark, 16);
    if (error == std::errc() && end == text.end()) return mark;
  }
  return static_cast<std::uint32_t>(parse_integer(text, 0, UINT32_MAX));
}

SourcePort parse_source_port(std::string_view text) {
  const std::string word = lower_case(text);
  if (word == "random" || word == "client") return {.of_client = word == "client"};
  try {
    return {.number = static_cast<std::uint16_t>(parse_integer(text, 1, UINT16_MAX))};
  } catch (const ParseError& error) {
    throw ParseError("{}; or else choose from random, client", error.what());
  }
}

Json print_source_port(const SourcePort& port) {
  if (port.number != 0) return port.number;
  return port.of_client ? "client" : "random";
}

void check_numbered_port(const Network& network) {
  if (network.follow_port)
    throw ParseError("from one port, flows get no replies for 'follow_port' to follow; keep one");
  if (network.client_address == ClientAddress::proxy_v2_first)
    throw ParseError(
        "from one port, hosts cannot tell which flow a header was for; write proxy-v2, not proxy-v2-first");
  if (network.health.probes_by_udp()) {
    throw ParseError(
        "a UDP probe needs a port of its own, which a host that filters by port would refuse; probe by 'tcp' or "
        "'http', or not at all");
  }
}

}  // namespace

Format<std::vector<Ip>> bind_list() {
  const Format<Ip> one{.syntax = {"an IP address", R"({"type": "string", "pattern": "^\\[?[0-9A-Fa-f.:]+\\]?$"})"},
                       .print = [](const Ip& ip) { return Json(ip.to_string()); }};
  return list_of(one, 1, kMaxBindAddresses);
}

Format<std::uint32_t> firewall_mark() {
  return scalar<std::uint32_t>(integer_syntax(0, UINT32_MAX), parse_mark,
                               [](std::uint32_t mark) { return Json(mark); });
}

void read_bind(Network& network, const Input& input) {
  Problems& problems = input.context.problems;
  const auto nodes = input.items();
  if (nodes.empty() || nodes.size() > kMaxBindAddresses)
    return problems.add(input.node.position, "'bind' has 1 to {} addresses, not {}", kMaxBindAddresses, nodes.size());
  if (network.client_address == ClientAddress::transparent) {
    return problems.add(input.node.position,
                        "a transparent network sends from the client's address, and not from 'bind'; keep one");
  }
  for (const Node* node : nodes) {
    input.read(*node, [&](std::string_view text) {
      const Ip ip = parse_source(text);
      if (std::find(network.bind.begin(), network.bind.end(), ip) != network.bind.end())
        throw ParseError("'{}' is listed twice; keep one", text);
      network.bind.push_back(ip);
    });
  }
  if (input.fields.is_invalid(input.key)) return;
  const auto is_other_family = [&](const Ip& ip) { return ip.is_v4() != network.bind.front().is_v4(); };
  if (network.balance == Balance::per_datagram && std::ranges::any_of(network.bind, is_other_family)) {
    return problems.add(input.node.position,
                        "under 'balance: per-datagram' a flow sends to all hosts from one address; keep one family");
  }
  for (const Host& host : network.hosts) {
    const auto fits = [&](const Ip& ip) { return ip.is_v4() == host.address.ip.is_v4(); };
    const bool is_literal = host.srv.empty() && host.address.name.empty();
    if (is_literal && std::ranges::none_of(network.bind, fits))
      problems.add(host.position, "'bind' has no address in the family of the host {}; add one", host.to_string());
  }
}

void read_outbound_device(Network& network, const Input& input) {
  input.read([&](std::string_view text) {
    network.device = parse_device(text);
    for (const Host& host : network.hosts) {
      if (!host.address.zone.empty() && host.address.zone != network.device)
        throw ParseError("the host {} cannot be reached through {}", host.to_string(), network.device);
    }
  });
}

Format<SourcePort> source_port_value() {
  const std::string schema =
      fmt::format(R"({{"anyOf": [{{"enum": ["random", "client"]}}, {}]}})", integer_syntax(1, UINT16_MAX).schema);
  return scalar<SourcePort>({"`random`, `client`, or a port from 1 to 65535", schema}, parse_source_port,
                            print_source_port);
}

void read_source_port(Network& network, const Input& input) {
  input.read([&](std::string_view text) {
    const SourcePort port = parse_source_port(text);
    if (port != SourcePort{} && network.client_address == ClientAddress::transparent)
      throw ParseError("a transparent network sends from the client's own address and port; keep one of the two");
    if (port.number != 0) check_numbered_port(network);
    network.source_port = port;
    // The same port helps a flow only if it also finds the same host.
    if (port.of_client && input.fields.find("balance") == nullptr) network.balance = Balance::hash;
  });
}

}  // namespace mesagate::config
