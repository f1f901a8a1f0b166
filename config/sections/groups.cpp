// The keys of an interface that concern multicast and broadcast.
#include <set>

#include "config/sections.hpp"

namespace mesagate::config {
namespace {

constexpr std::string_view kLanGroup = "239.255.77.1";

std::optional<Ip> parse_without_zone(std::string_view text) {
  const bool bracketed = text.starts_with('[') && text.ends_with(']');
  const auto ip = Ip::parse(bracketed ? text.substr(1, text.size() - 2) : text);
  return ip && ip->scope == 0 ? ip : std::nullopt;
}

Ip parse_group_ip(std::string_view text) {
  const auto ip = lower_case(text) == "broadcast" ? Ip::broadcast() : parse_without_zone(text);
  if (ip && (ip->is_multicast() || ip == Ip::broadcast())) return *ip;
  throw ParseError("'{}' is no group; give 'broadcast', or a multicast address such as 224.0.0.251 or ff02::fb", text);
}

Group parse_group(std::string_view text) {
  if (text.find("://") != std::string_view::npos)
    throw ParseError("'{}' is no group; write GROUP or SOURCE@GROUP, and put the port in 'listen'", text);
  const std::size_t at = text.find('@');
  if (at == std::string_view::npos) return {parse_group_ip(text)};
  const auto source = parse_without_zone(text.substr(0, at));
  if (source && source->is_multicast()) throw ParseError("'{}' begins with a group; write SOURCE@GROUP", text);
  const Ip ip = parse_group_ip(text.substr(at + 1));
  if (!ip.is_multicast()) throw ParseError("only a multicast group has a source; limit the route by 'source' instead");
  if (!source || source->is_any() || source == Ip::broadcast())
    throw ParseError("'{}' needs one sender's IP address before the '@'; to hear all, write the group alone", text);
  if (source->is_v4() != ip.is_v4()) throw ParseError("the source and the group of '{}' are in two families", text);
  return {ip, source};
}

Json print_group(const Group& group) {
  if (group.ip == Ip::broadcast()) return "broadcast";
  return (group.source ? group.source->to_string() + "@" : "") + group.ip.to_string();
}

}  // namespace

Format<Group> group_address() {
  return scalar<Group>(
      {"a multicast address, `SOURCE@GROUP` or `broadcast`",
       R"({"type": "string", "pattern": "^(broadcast|(\\[?[0-9A-Fa-f.:]+\\]?@)?\\[?[0-9A-Fa-f.:]+\\]?)$"})"},
      parse_group, print_group);
}

std::optional<std::string_view> refuse_unless_multicast(const Interface& interface, Fields& fields) {
  if (fields.is_invalid("group") || fields.is_invalid("type")) return "";
  if (interface.group && !interface.group->ip.is_multicast())
    return "does nothing for a broadcast, which no router passes on; remove it";
  if (interface.group || interface.type == InterfaceType::lan) return std::nullopt;
  return "is for what is sent to a multicast 'group', and this interface has none; remove it";
}

void settle_group(Interface& interface, Problems& problems) {
  if (interface.type == InterfaceType::lan && !interface.group) interface.group = Group{parse_group_ip(kLanGroup)};
  const bool has_address = interface.listen.ports.first != 0;
  if (!interface.group || !has_address) return;
  const Ip& group = interface.group->ip;
  if (!interface.listen.ip.is_any() || !interface.listen.ip.covers(group)) {
    problems.add(interface.position, "a socket bound to {} hears nothing from the group {}; listen on {}:{}",
                 interface.listen.ip.to_string(), group.to_string(), group.is_v4() ? "0.0.0.0" : "[::]",
                 interface.listen.ports.first);
  }
  if (!group.is_v4() && interface.device.empty())
    problems.add(interface.position, "the IPv6 group {} needs a 'device'", group.to_string());
  if (interface.is_link() && interface.group->source)
    problems.add(interface.position, "the gateways of a lan must all hear each other; give its group no source");
}

// This is no error, because the network may be in an included file that comes and goes.
void warn_of_unused_ttl(Config& config) {
  std::set<std::string_view> targets;
  for (const Network& network : config.networks) targets.insert(network.interface);
  for (const Interface& interface : config.interfaces) {
    if (!interface.ttl || interface.is_link() || targets.contains(interface.name)) continue;
    config.warnings.push_back(locate(config, interface.position,
                                     fmt::format("'ttl' has no effect until a network has 'interface: {}'; a multicast "
                                                 "address in 'to' or 'hosts' always gets a TTL of 1",
                                                 interface.name)));
  }
}

}  // namespace mesagate::config
