// The keys of an uplink, and the list of them that a line has.
#include "config/sections.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxUplinks = 8;

std::string parse_uplink(std::string_view text) {
  const auto ip = Ip::parse(text);
  if (!ip) return parse_device(text);
  if (ip->is_any() || ip->is_multicast() || ip->scope != 0)
    throw ParseError("'{}' cannot be an uplink; give a device, or an address of this machine", text);
  return ip->to_string();
}

Format<std::string> device_or_address() {
  return text_value({"a device name or an IP address", R"({"type": "string"})"}, parse_uplink);
}

/// An uplink is a map, or only its `from`.
Uplink read_uplink(const Node& node, const Input& input) {
  Uplink uplink;
  if (node.kind != Node::Kind::map) {
    input.read(node, [&](std::string_view text) { uplink.from = parse_uplink(text); });
    return uplink;
  }
  uplink_section().read_map(uplink, node, "an uplink", input.context);
  return uplink;
}

Json print_uplink(const Uplink& uplink) {
  return uplink.standby || uplink.bandwidth ? uplink_section().print(uplink) : Json(uplink.from);
}

}  // namespace

const Section<Uplink>& uplink_section() {
  static const Uplink defaults;  // GCC 12 wrongly warns of an uninitialised string if this is built in place.
  static const Section<Uplink> section{
      .name = "uplink",
      .help = "An item of `uplinks` may be a map of these keys.",
      .defaults = defaults,
      .keys = {
          {.name = "from",
           .value = member(&Uplink::from, device_or_address()),
           .required = true,
           .example = "wwan0",
           .help = "Frames leave by this device, or from this address of the machine. It may be missing at times."},
          {.name = "standby",
           .value = member(&Uplink::standby, boolean()),
           .help = "The paths over this uplink carry only hellos, in both directions, until every other way is down or "
                   "loses 10% or more."},
          {.name = "bandwidth",
           .value = member(&Uplink::bandwidth, line_bandwidth_map()),
           .is_recent = true,
           .if_absent = "that of the interface, for this uplink alone",
           .example = "auto",
           .help = "This is what the uplink's line carries."},
      }};
  return section;
}

Format<std::vector<Uplink>> uplink_list() {
  const Syntax map = section_syntax(uplink_section().name);
  std::string schema = fmt::format(R"({{"anyOf": [{}, {}]}})", device_or_address().syntax.schema, map.schema);
  const Format<Uplink> item{.syntax = {"a device, an address or a map", std::move(schema), map.section},
                            .print = print_uplink};
  return list_of(item, 0, kMaxUplinks);
}

void read_uplinks(Interface& interface, const Input& input) {
  Problems& problems = input.context.problems;
  const auto nodes = input.items();
  if (nodes.size() > kMaxUplinks)
    return problems.add(nodes[kMaxUplinks]->position, "an interface has at most {} uplinks", kMaxUplinks);
  if (!nodes.empty() && (!interface.listen.ip.is_any() || !interface.device.empty())) {
    return problems.add(input.node.position,
                        "'uplinks' needs an interface that hears them all; listen on :{}, and leave out 'device'",
                        interface.listen.ports.first);
  }
  for (const Node* node : nodes) {
    const Uplink uplink = read_uplink(*node, input);
    const auto is_same = [&](const Uplink& other) { return other.from == uplink.from; };
    const auto ip = Ip::parse(uplink.from);
    if (ip && !interface.listen.ip.covers(*ip))
      problems.add(node->position, "{} is not in the address family of 'listen'; \"[::]:PORT\" has both", uplink.from);
    if (!uplink.from.empty() && std::ranges::any_of(interface.uplinks, is_same))
      problems.add(node->position, "{} is listed twice; keep one", uplink.from);
    interface.uplinks.push_back(uplink);
  }
}

}  // namespace mesagate::config
