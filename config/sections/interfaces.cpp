// The keys of an interface: a listener for clients, or a link to other gateways.
#include "config/sections.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxPeers = 256;

std::optional<std::uint16_t> parse_mtu(std::string_view text) {
  if (lower_case(text) == "auto") return std::nullopt;
  try {
    return static_cast<std::uint16_t>(parse_integer(text, 1280, 9000));
  } catch (const ParseError& error) {
    throw ParseError("{}, or 'auto'", error.what());
  }
}

Format<std::optional<std::uint16_t>> mtu_or_auto() {
  const std::string schema =
      fmt::format(R"({{"anyOf": [{{"const": "auto"}}, {}]}})", integer_syntax(1280, 9000).schema);
  return scalar<std::optional<std::uint16_t>>(
      {"`auto`, or an integer from 1280 to 9000", schema}, parse_mtu,
      [](std::optional<std::uint16_t> mtu) { return mtu ? Json(*mtu) : Json("auto"); });
}

void read_listen(Interface& interface, const Input& input) {
  interface.position = input.node.position;
  input.read([&](std::string_view text) {
    interface.listen = interface.is_link() ? single_port(parse_listen(text)) : parse_listen(text);
  });
}

void read_peers(Interface& interface, const Input& input) {
  const auto nodes = input.items();
  if (nodes.size() > kMaxPeers) {
    return input.context.problems.add(nodes[kMaxPeers]->position, "an interface has at most {} peers", kMaxPeers);
  }
  for (const Node* node : nodes) {
    input.read(*node, [&](std::string_view text) { add_peer(interface, single_port(parse_destination(text))); });
  }
}

std::optional<std::string_view> refuse_unless_link(const Interface& interface, Fields& fields) {
  if (interface.is_link()) return std::nullopt;
  // A misspelt type may have been meant as a link, and has been reported already.
  return fields.is_invalid("type") ? "" : "is for links; add 'type: line' or 'type: lan'";
}

std::optional<std::string_view> refuse_unless_line(const Interface& interface, Fields& fields) {
  if (interface.type == InterfaceType::lan) return "is for type line; a lan finds its neighbours by itself";
  return refuse_unless_link(interface, fields);
}

/// Judges by the keys that are there, so that a file that cannot be read causes no further messages.
bool names_identity(const Interface& interface, Fields& fields) {
  return interface.type == InterfaceType::line && fields.find("identity_file") != nullptr;
}

std::optional<std::string_view> refuse_identity(const Interface& interface, Fields& fields) {
  if (interface.type == InterfaceType::lan) return "is for type line; the gateways of a lan share a 'key_file'";
  return refuse_unless_link(interface, fields);
}

std::optional<std::string_view> refuse_unless_identity(const Interface& interface, Fields& fields) {
  if (names_identity(interface, fields)) return std::nullopt;
  return refuse_identity(interface, fields).value_or("needs an 'identity_file', in place of 'key_file'");
}

std::optional<std::string_view> refuse_unless_shared_line(const Interface& interface, Fields& fields) {
  if (names_identity(interface, fields)) return "is for a shared key; give each gateway under 'trust' its 'address'";
  return refuse_unless_line(interface, fields);
}

std::optional<std::string_view> refuse_if_line(const Interface& interface, Fields& /*fields*/) {
  if (interface.type == InterfaceType::line) return "is for types udp and lan; a line has 'peers'";
  return std::nullopt;
}

constexpr Condition<Interface> kLinks{
    .help = "Only the types `line` and `lan` have this key.",
    .schema = R"({"required": ["type"], "properties": {"type": {"enum": ["line", "lan"]}}})",
    .refusal = refuse_unless_link,
    .is_printed = [](const Interface& interface) { return interface.is_link(); }};

constexpr Condition<Interface> kLines{
    .help = "Only the type `line` has this key.",
    .schema = R"({"required": ["type"], "properties": {"type": {"const": "line"}}})",
    .refusal = refuse_unless_line,
    .is_printed = [](const Interface& interface) { return interface.type == InterfaceType::line; }};

constexpr Condition<Interface> kIdentityChoice{
    .help = kLines.help, .schema = kLines.schema, .refusal = refuse_identity};

constexpr Condition<Interface> kIdentityLines{
    .help = "Only a `line` with an `identity_file` has this key.",
    .schema = R"({"required": ["identity_file"]})",
    .refusal = refuse_unless_identity,
    .is_printed = [](const Interface& interface) { return interface.has_identity(); }};

constexpr Condition<Interface> kSharedLines{
    .help = "Only a `line` with a `key_file` has this key.",
    .schema = R"({"required": ["type", "key_file"], "properties": {"type": {"const": "line"}}})",
    .refusal = refuse_unless_shared_line,
    .is_printed = [](const Interface& interface) {
      return interface.type == InterfaceType::line && !interface.has_identity();
    }};

constexpr Condition<Interface> kAllButLines{
    .help = "Only the types `udp` and `lan` have this key.",
    .schema = R"({"properties": {"type": {"not": {"const": "line"}}}})",
    .refusal = refuse_if_line,
    .is_printed = [](const Interface& interface) { return interface.type != InterfaceType::line; }};

constexpr Condition<Interface> kMulticast{
    .help = "Only a `lan` or an interface with a `group` has this key, and neither with `broadcast`.",
    .schema = R"({"anyOf": [{"required": ["group"]}, {"required": ["type"], "properties": {"type": {"const": "lan"}}}],
                  "properties": {"group": {"not": {"const": "broadcast"}}}})",
    .refusal = refuse_unless_multicast};

Interface read_interface(const Node::Member& entry, ReadContext& context) {
  Interface interface { .name = entry.key->text, .position = entry.key->position };
  Fields fields(*entry.value, fmt::format("interface '{}'", interface.name), context.problems);
  interface_section().read(interface, fields, context);
  if (interface.type == InterfaceType::line) fields.require_one_of({"key_file", "identity_file"});
  if (interface.type == InterfaceType::lan) fields.require("key_file");
  fields.finish();
  // A misspelt type may have been meant as a link. Counting it as one spares messages about names that it would learn.
  if (interface.is_link() || fields.is_invalid("type")) context.has_link = true;
  settle_group(interface, context.problems);
  return interface;
}

}  // namespace

const Section<Interface>& interface_section() {
  using namespace std::chrono_literals;
  static const Section<Interface> section{
      .name = "interface",
      .help = "Each entry under `interfaces` is a listener for clients, or a link to other gateways.",
      .rules = R"({"if": {"required": ["type"], "properties": {"type": {"enum": ["line", "lan"]}}},
                   "then": {"properties": {"listen": {"pattern": ":[0-9]+$|\\$\\{"}},
                            "oneOf": [{"required": ["key_file"]}, {"required": ["identity_file"]}]}})",
      .keys = {
          {.name = "type",
           .value = member(&Interface::type, one_of(kInterfaceTypes)),
           .help = "A `udp` interface serves clients. A `line` links to the gateways in `peers` and to those that dial "
                   "in, and a `lan` finds its neighbours by multicast or broadcast."},
          {.name = "listen",
           .value = member(&Interface::listen, address_range(parse_listen)),
           .required = true,
           .read = read_listen,
           .example = "0.0.0.0:5300",
           .help = "The interface listens on this IP address and port, where `:53` and `\"[::]:53\"` take both IPv4 "
                   "and IPv6. The type `udp` also takes a range of ports, as in `:27000-27100`."},
          {.name = "device",
           .value = member(&Interface::device, device_name()),
           .if_absent = "any device",
           .example = "eth1",
           .help = "The interface uses only this network device. The device may vanish and return. Without `wait`, it "
                   "must exist at the start."},
          {.name = "wait",
           .value = member(&Interface::wait, boolean()),
           .help = "With `true`, the address or the device may come later, as with keepalived or a tunnel. The rest of "
                   "the gateway runs meanwhile, and the status says what the interface waits for."},
          {.name = "key_file",
           .value = member(&Interface::key_files, key_file_list(KeyKind::shared)),
           .only = &kLinks,
           .if_absent = "none; a link needs this or `identity_file`",
           .example = "mesh.key",
           .help =
               "This file holds the key from `mesagate keygen` that all gateways of the link share. Of a list, the "
               "link dials with the first and accepts all. A relative path starts at the folder of the config file."},
          {.name = "identity_file",
           .value = member(&Interface::identity_files, key_file_list(KeyKind::identity)),
           .only = &kIdentityChoice,
           .example = "gateway.id",
           .help = "This file holds the gateway's own private key, from `mesagate keygen --identity`. It stands in "
                   "place of `key_file`. Of a list, the line dials with the first and answers to all."},
          {.name = "trust",
           .value = member(&Interface::trust, trust_map()),
           .only = &kIdentityLines,
           .read = read_trust,
           .help = "The line talks to these gateways, and to no others."},
          {.name = "hello",
           .value = member(&Interface::hello, duration(10ms, 1min)),
           .only = &kLinks,
           .help = "Neighbours get a hello at this interval. A path is down after 1.5 to 2.5 intervals of silence."},
          {.name = "mtu",
           .value = member(&Interface::mtu, mtu_or_auto()),
           .only = &kLinks,
           .help = "Each path is probed for the largest IP packet that it carries, up to this number, or to 9000 for "
                   "`auto` (1500 below a `bandwidth` of 30Mbit/s). Larger datagrams cross in fragments. A neighbour of "
                   "link protocol version 1 cannot be probed, and gets this size, or 1280 for `auto`."},
          {.name = "standby",
           .value = member(&Interface::standby, boolean()),
           .only = &kLinks,
           .help = "The links of this interface carry no datagrams, in either direction, until every other way is down "
                   "or loses 10% or more."},
          {.name = "bandwidth",
           .value = member(&Interface::bandwidth, line_bandwidth_map()),
           .is_recent = true,
           .only = &kLinks,
           .if_absent = "no limit",
           .example = "auto",
           .help =
               "This is a little less than the line carries. The queue then forms in the gateway, which serves it by "
               "priority and shares it between flows. With `auto`, each path finds its own rate."},
          {.name = "peers",
           .value = member(&Interface::peers, list_of(address(parse_destination), 0, kMaxPeers)),
           .only = &kSharedLines,
           .read = read_peers,
           .example = "gw2.example.net:7700",
           .help = "The line dials these gateways; only one side needs to list the other. Names are looked up again "
                   "every 30 hellos, within 1 to 30 seconds."},
          {.name = "uplinks",
           .value = member(&Interface::uplinks, uplink_list()),
           .only = &kLines,
           .read = read_uplinks,
           .if_absent = "the kernel's routes choose",
           .example = "eth0",
           .help = "The line dials each peer through each of these, and so has several paths to it. It needs a "
                   "wildcard address in `listen`, and no `device`."},
          {.name = "group",
           .value = member(&Interface::group, optional(group_address())),
           .only = &kAllButLines,
           .if_absent = "`239.255.77.1` for a `lan`, and otherwise none",
           .example = "224.0.0.251",
           .help = "The interface joins this multicast group, or takes broadcasts. It needs a wildcard address in "
                   "`listen`, and an IPv6 group needs a `device`. With `SOURCE@GROUP`, a `udp` interface hears only "
                   "that sender. Those with different multicast groups or sources may share a port."},
          {.name = "ttl",
           .value = member(&Interface::ttl, optional(integer<std::uint8_t>(1, 255))),
           .is_recent = true,
           .only = &kMulticast,
           .if_absent = "1, or 255 for a link-local group",
           .example = "8",
           .help = "What is sent to the interface's multicast group has this TTL or hop limit, and so can cross one "
                   "router fewer than this number."},
      }};
  return section;
}

void read_interfaces(Config& /*config*/, const Input& input) {
  ReadContext& context = input.context;
  for (const Node::Member& entry : named_members(input)) add_interface(read_interface(entry, context), context);
}

void add_peer(Interface& interface, const HostPorts& peer) {
  const Ip& own = interface.listen.ip;
  if (peer.name.empty() && own != Ip::any_v6() && own.is_v4() != peer.ip.is_v4())
    throw ParseError("{} is not in the address family of 'listen'; \"[::]:PORT\" has both", peer.to_string());
  if (std::find(interface.peers.begin(), interface.peers.end(), peer) != interface.peers.end())
    throw ParseError("{} is listed twice; keep one", peer.to_string());
  interface.peers.push_back(peer);
}

void add_interface(Interface interface, ReadContext& context) {
  const std::size_t index = context.config.interfaces.size();
  context.interface_by_name.emplace(interface.name, index);
  context.interfaces_by_address[interface.listen.to_string()].push_back(index);
  context.config.interfaces.push_back(std::move(interface));
}

bool operator==(const Interface& one, const Interface& other) {
  return one.name == other.name && interface_section().equal(one, other);
}

}  // namespace mesagate::config
