// The keys of a route, and the checks that tie it to its interface and its networks.
#include <set>

#include "config/dns_and_tcp.hpp"
#include "config/quic.hpp"
#include "config/sections.hpp"
#include "config/written_routes.hpp"

namespace mesagate::config {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMaxCopies = 64;
constexpr std::size_t kMaxFrom = 64;
constexpr std::size_t kMaxSourceFiles = 64;
constexpr std::uint8_t kMaxDscp = 63;

/// Names have no colon. Digits and dots alone are a mistaken address rather than an unknown name.
bool looks_like_address(std::string_view text) {
  return text.find(':') != std::string_view::npos || text.find_first_not_of("0123456789.") == std::string_view::npos;
}

/// Such as "500,4500" or "53/udp". That would be a valid name, so ask only when nothing has it.
bool looks_like_ports(std::string_view text) {
  return lower_case(text).ends_with("/udp") || text.find_first_not_of("0123456789, ") == std::string_view::npos;
}

Rate parse_rate(std::string_view text) {
  const std::size_t slash = text.find('/');
  if (slash == std::string_view::npos) {
    if (text.find_first_not_of("0123456789") != std::string_view::npos)
      throw ParseError("'{}' is not a rate such as 1000/s; for no limit, remove the key", text);
    throw ParseError("'{0}' does not say in what time; write {0}/s or {0}/m", text);
  }
  const auto count = static_cast<std::uint32_t>(parse_integer(text.substr(0, slash), 1, 100'000'000));
  const std::string period(text.substr(slash + 1));
  if (period.find_first_of("0123456789") != std::string::npos) return {count, parse_duration(period, 1ms, 24h)};
  try {
    return {count, parse_duration("1" + period, 1ms, 24h)};
  } catch (const ParseError&) {
    throw ParseError("'{0}' has no known unit of time; write {1}/s, {1}/m or {1}/10s", text, count);
  }
}

std::optional<std::uint8_t> parse_dscp(std::string_view text) {
  if (lower_case(text) == "keep") return std::nullopt;
  try {
    return static_cast<std::uint8_t>(parse_integer(text, 0, kMaxDscp));
  } catch (const ParseError& error) {
    throw ParseError("{}; 'keep' is allowed too", error.what());
  }
}

Format<Rate> rate() {
  return scalar<Rate>(
      {"a rate", R"({"type": "string", "pattern": "^[0-9]+/([0-9.]* *(d|h|m|min|s|sec|ms|us|ns) *)+$"})"}, parse_rate,
      [](const Rate& value) { return fmt::format("{}/{}", value.count, format_duration(value.period)); });
}

Format<std::optional<std::uint8_t>> dscp_or_keep() {
  const Syntax number = integer_syntax(0, kMaxDscp);
  return scalar<std::optional<std::uint8_t>>(
      {"`keep` or " + number.phrase, fmt::format(R"({{"anyOf": [{{"const": "keep"}}, {}]}})", number.schema)},
      parse_dscp, [](std::optional<std::uint8_t> dscp) { return dscp ? Json(*dscp) : Json("keep"); });
}

Format<Prefix> address_prefix() {
  return {.syntax = {"a prefix", R"({"type": "string", "pattern": "^[0-9A-Fa-f.:]+(/[0-9]+)?$"})"},
          .print = [](const Prefix& prefix) { return prefix.to_string(); }};
}

Format<std::string> name_or_address() {
  return {.syntax = {"a name or an address", fmt::format(R"({{"anyOf": [{}, {}]}})", name_value().syntax.schema,
                                                         address_range(parse_destination).syntax.schema)},
          .print = [](const std::string& name) { return Json(name); }};
}

/// The file may give a list, but that makes one route for each item.
Format<std::string> interfaces_or_addresses() {
  Format<std::string> format = name_or_address();
  format.syntax = list_syntax(format.syntax, 1, kMaxFrom);
  return format;
}

const Interface& interface_named(const std::string& name, const ReadContext& context) {
  return context.config.interfaces[context.interface_by_name.at(name)];
}

/// Returns null for a name that is left to be learned from other gateways.
Network* find_network(const std::string& name, const ReadContext& context) {
  const auto found = context.network_by_name.find(name);
  return found == context.network_by_name.end() ? nullptr : &context.config.networks[found->second];
}

/// Finds the interface with this name or address. An address that none has makes a new one.
const Interface& resolve_interface(std::string_view text, Position position, ReadContext& context) {
  const std::vector<Interface>& all = context.config.interfaces;
  if (context.interface_by_name.contains(std::string(text))) return interface_named(std::string(text), context);
  if (!looks_like_address(text) && !looks_like_ports(text)) refuse_name("interface", text, all, ", or write HOST:PORT");
  const HostPorts listen = parse_listen(text);
  const std::string name = listen.to_string();
  if (!context.interfaces_by_address.contains(name))
    add_interface({.name = name, .position = position, .listen = listen}, context);
  const std::vector<std::size_t>& found = context.interfaces_by_address.at(name);
  if (found.size() > 1) {
    throw ParseError("'{}' is the address of both '{}' and '{}'; name one of them", text, all[found[0]].name,
                     all[found[1]].name);
  }
  return all[found[0]];
}

/// Returns the name of the network that a target means. An address makes a network with that one host.
std::string resolve_network(std::string_view text, Position position, ReadContext& context) {
  if (context.network_by_name.contains(std::string(text))) return std::string(text);
  if (!looks_like_address(text) && (context.has_link || !looks_like_ports(text))) {
    if (!context.has_link) refuse_name("network", text, context.config.networks, ", or write HOST:PORT");
    return parse_name(text);
  }
  const HostPorts host = parse_destination(text);
  std::string name = host.to_string();
  if (!context.network_by_name.contains(name))
    add_network({.name = name, .position = position, .hosts = {{host, position}}}, context);
  return name;
}

/// Whether the route's interface receives from the address family of `ip`. A bad `from` gets no second message.
bool accepts_family(const Route& route, const Ip& ip, const ReadContext& context) {
  if (route.from.empty()) return true;
  const Ip& listen = interface_named(route.from, context).listen.ip;
  return listen == Ip::any_v6() || listen.is_v4() == ip.is_v4();
}

/// A range of ports maps one to one onto a range of the same size, or all onto one port.
void check_port_ranges(const Route& route, const Network& network, const ReadContext& context) {
  if (route.from.empty()) return;
  const HostPorts& listen = interface_named(route.from, context).listen;
  const auto check = [&](const HostPorts& target) {
    if (target.ports.size() == 1 || target.ports.size() == listen.ports.size() || listen.ports.first == 0) return;
    throw ParseError("{} has {} ports, but {} has {}; send to as many ports, or to one", target.to_string(),
                     target.ports.size(), listen.to_string(), listen.ports.size());
  };
  for (const Host& host : network.hosts) check(host.address);
  if (network.interface == route.from)
    throw ParseError("'{}' is the group that the datagrams come from; name another", network.name);
  if (!network.interface.empty()) check(interface_named(network.interface, context).listen);
}

/// A transparent network sends from the client's address, which must be of the same family as the host's.
void check_families(const Route& route, const Network& network, const ReadContext& context) {
  if (network.client_address != ClientAddress::transparent) return;
  if (!network.interface.empty() &&
      !accepts_family(route, interface_named(network.interface, context).group->ip, context)) {
    throw ParseError("'{}' is transparent, so its group must be in the address family of '{}'", network.name,
                     route.from);
  }
  for (const Host& host : network.hosts) {
    if (host.is_discovered() || !host.address.name.empty() || accepts_family(route, host.address.ip, context)) continue;
    throw ParseError("'{}' is transparent, so its host {} must be in the address family of '{}'", network.name,
                     host.address.to_string(), route.from);
  }
}

void read_from(Route& route, const Input& input) {
  const auto nodes = input.items();
  if (nodes.empty() || nodes.size() > kMaxFrom)
    return input.context.problems.add(input.node.position, "'from' has 1 to {} items, not {}", kMaxFrom, nodes.size());
  const Node& node = *nodes.at(route.from_item);
  input.read(node, [&](std::string_view text) {
    if (text.find('@') != std::string_view::npos && !input.context.interface_by_name.contains(std::string(text)))
      throw ParseError("SOURCE@GROUP belongs in the 'group' of an interface; give that interface's name here");
    const Interface& interface = resolve_interface(text, node.position, input.context);
    const auto earlier = std::span(input.context.config.routes).last(route.from_item);
    if (std::ranges::any_of(earlier, [&](const Route& one) { return one.from == interface.name; }))
      throw ParseError("'{}' is listed twice; keep one", text);
    if (interface.is_link())
      throw ParseError("'{}' is a link, which needs no route: it delivers to the exported networks", text);
    route.from = interface.name;
  });
}

// Lists of addresses are often made by scripts, so a repeat is no error.
void read_sources(Route& route, const Input& input) {
  if (route.from_item != 0) {
    route.source = input.context.config.routes.back().source;
    return;
  }
  std::set<Prefix> listed;
  std::vector<Prefix> prefixes;
  for (const Node* node : input.items()) {
    input.read(*node, [&](std::string_view text) {
      const Prefix prefix = parse_prefix(text);
      if (listed.insert(prefix).second) prefixes.push_back(prefix);
    });
  }
  route.source = SharedList(std::move(prefixes));
}

/// Only the paths are read here. read_source_files() reads the lists.
Format<std::vector<SourceFile>> source_file_list() {
  const auto read = [](std::vector<SourceFile>& files, const Input& input) {
    const auto nodes = input.items();
    if (nodes.empty() || nodes.size() > kMaxSourceFiles) {
      input.fields.mark_invalid(input.key);
      return input.context.problems.add(input.node.position, "'source_file' has 1 to {} items, not {}", kMaxSourceFiles,
                                        nodes.size());
    }
    for (const Node* node : nodes) {
      input.read(*node, [&](std::string_view text) {
        std::string path = path_from_main_file(input.context.config, node->position, parse_file_path(text));
        if (std::ranges::count(files, path, &SourceFile::path) != 0)
          throw ParseError("'{}' is listed twice; keep one", text);
        files.push_back({std::move(path), node->position});
      });
    }
  };
  const auto print = [](const std::vector<SourceFile>& files) {
    Json list;
    for (const SourceFile& file : files) list.push_back(file.path);
    return files.size() == 1 ? list.front() : list;
  };
  return {list_syntax({"a path", R"({"type": "string", "minLength": 1})"}, 1, kMaxSourceFiles), read, print};
}

/// A route that could match nobody is a mistake. A ban is not, nor is a route with a file, since their lists may be
/// empty for the moment.
void check_sources(const Route& route, Fields& fields, const ReadContext& context) {
  const Node* node = fields.find("source");
  if (node == nullptr || route.deny || fields.is_invalid("source") || fields.find("source_file") != nullptr) return;
  const auto can_arrive = [&](const Prefix& prefix) { return accepts_family(route, prefix.first, context); };
  if (node->kind == Node::Kind::list && node->items.empty()) {
    context.problems.add(node->position,
                         "'source' is empty, so the route would match nobody; remove the key to match anyone");
    fields.mark_invalid("source");
  } else if (!route.source.empty() && std::ranges::none_of(route.source, can_arrive)) {
    context.problems.add(node->position, "no source is in the address family of '{}', so none could match", route.from);
  }
}

Json print_sources(const Route& route) {
  Json list = route.deny ? Json::array() : Json();
  for (const Prefix& prefix : route.source) list.push_back(prefix.to_string());
  return list;
}

void read_targets(Route& route, const Input& input) {
  ReadContext& context = input.context;
  const auto nodes = input.items();
  if (nodes.empty() || nodes.size() > kMaxCopies) {
    return context.problems.add(input.node.position, "a route has 1 to {} targets, not {}", kMaxCopies, nodes.size());
  }
  for (const Node* node : nodes) {
    input.read(*node, [&](std::string_view text) {
      std::string name = resolve_network(text, node->position, context);
      if (std::find(route.to.begin(), route.to.end(), name) != route.to.end())
        throw ParseError("'{}' is listed twice; keep one", text);
      if (const Network* network = find_network(name, context)) {
        check_port_ranges(route, *network, context);
        check_families(route, *network, context);
      }
      route.to.push_back(std::move(name));
    });
  }
}

void read_reply_from(Route& route, const Input& input) {
  input.read([&](std::string_view text) {
    route.reply_from = parse_word(text, kReplyFrom);
    if (route.reply_from == ReplyFrom::all && route.replies == 0)
      throw ParseError("a route with 'replies: 0' sends nothing back; keep one of the two");
  });
}

void read_deny(Route& route, const Input& input) {
  input.read([&](std::string_view text) {
    route.deny = parse_word(text, kBooleans);
    if (route.deny && input.fields.find("source") == nullptr && input.fields.find("source_file") == nullptr)
      throw ParseError("a ban needs the key 'source' or 'source_file'; clients that no route takes are dropped anyway");
  });
}

constexpr Condition<Route> kUnlessDenied{
    .help = "A route with `deny` does not have it.",
    .schema = R"({"not": {"required": ["deny"], "properties": {"deny": {"enum": [true, "true", "yes", "on"]}}}})",
    .refusal = [](const Route& route, Fields& /*fields*/) -> std::optional<std::string_view> {
      if (route.deny) return "has no effect in a route with 'deny: true'; remove it";
      return std::nullopt;
    },
    .is_printed = [](const Route& route) { return !route.deny; }};

/// A ban has only `from`, its sources and `deny`, whatever other keys the table has.
Section<Route> with_rule_for_bans(Section<Route> section) {
  for (KeySpec<Route>& key : section.keys) {
    if (key.name != "from" && key.name != "source" && key.name != "source_file" && key.name != "deny")
      key.only = &kUnlessDenied;
  }
  return section;
}

Json print_targets(const Route& route) { return route.to.size() == 1 ? Json(route.to.front()) : Json(route.to); }

/// The first network in the route's `to` that is at another gateway, or null.
const std::string* first_remote_network(const Route& route, const ReadContext& context) {
  const auto found = std::ranges::find_if(route.to, [&](const std::string& to) {
    const Network* network = find_network(to, context);
    return network == nullptr || !network->via.empty();
  });
  return found == route.to.end() ? nullptr : &*found;
}

void read_fragment(Route& route, const Input& input) {
  input.read([&](std::string_view text) {
    route.fragment = parse_word(text, kBooleans);
    const std::string* remote = first_remote_network(route, input.context);
    if (route.fragment || remote == nullptr) return;
    throw ParseError(
        "'{}' is at another gateway, and a link carries datagrams of any size in fragments; remove the key", *remote);
  });
}

/// QUIC must not be fragmented (RFC 9000, section 14), so such a route has another default for `fragment`.
bool is_local_quic_route(const Route& route, const ReadContext& context) {
  if (route.to.empty() || first_remote_network(route, context) != nullptr) return false;
  return !route.server_name.empty() || find_network(route.to.front(), context)->balance == Balance::quic;
}

Format<std::optional<Duration>> latency_range() {
  return optional(duration(std::chrono::milliseconds(1), std::chrono::seconds(10)));
}

void read_protect(Route& route, const Input& input) {
  // The flows of an exported network move to another gateway when all its hosts here are down.
  const auto may_cross_a_link = [&](const std::string& to) {
    const Network* network = find_network(to, input.context);
    return network == nullptr || !network->via.empty() || (network->exported && input.context.has_link);
  };
  input.read([&](std::string_view text) {
    route.protect = parse_word(text, kProtections);
    if (route.protect == Protection::retransmit) route.latency = std::chrono::milliseconds(200);
    if (route.protect == Protection::none || route.to.empty()) return;
    if (std::ranges::none_of(route.to, may_cross_a_link))
      throw ParseError("'protect' works only on links between gateways, and this route crosses none; remove the key");
  });
}

void read_latency(Route& route, const Input& input) {
  latency_range().read(route.latency, input);
  if (route.protect != Protection::none || input.fields.is_invalid("protect")) return;
  input.context.problems.add(
      input.node.position,
      "'latency' is the time that 'protect' has to make up for a loss; add 'protect: retransmit', or remove the key");
}

/// Binds a key to one of the route's limits.
template <class Value>
Binding<Route> limit(Value RouteLimits::*field, const Format<Value>& format) {
  return {format.syntax,
          [field, read = format.read](Route& route, const Input& input) { read(route.limits.*field, input); },
          [field, print = format.print](const Route& route) { return print(route.limits.*field); },
          [field](const Route& one, const Route& other) { return one.limits.*field == other.limits.*field; }};
}

/// Adds a route for each item of `from`. False if its sources or names are bad, so that it cannot be compared to
/// others.
bool read_route(const Node& node, ReadContext& context) {
  bool is_sound = true;
  for (std::size_t item = 0, items = 1; item < items; ++item) {
    Route route{.position = node.position, .from_item = item};
    Fields fields(node, "a route", context.problems);
    route_section().read(route, fields, context);
    check_sources(route, fields, context);
    const bool is_local_quic = is_local_quic_route(route, context);
    if (is_local_quic && fields.find("fragment") == nullptr) route.fragment = false;
    if (!route.to.empty()) settle_dns_and_tcp(route, find_network(route.to.front(), context), fields, context);
    check_amplification(route, is_local_quic || !route.server_name.empty(), fields, context);
    const Node* from = fields.find("from");
    if (from != nullptr && from->items.size() <= kMaxFrom) items = from->items.size();
    fields.finish();
    is_sound = is_sound && !fields.is_invalid("source") && !fields.is_invalid("source_file") &&
               !fields.is_invalid("server_name");
    context.config.routes.push_back(std::move(route));
  }
  return is_sound;
}

}  // namespace

const Section<Route>& route_section() {
  static const Section<Route> section = with_rule_for_bans(
      {.name = "route",
       .help = "Each item of `routes` says where the datagrams of one interface go.",
       .rules = R"({"if": {"required": ["deny"], "properties": {"deny": {"enum": [true, "true", "yes", "on"]}}},
                    "then": {"anyOf": [{"required": ["source"]}, {"required": ["source_file"]}]},
                    "else": {"anyOf": [{"required": ["source_file"]},
                                       {"properties": {"source": {"not": {"const": []}}}}]},
                    "anyOf": [{"not": {"required": ["latency"]}},
                              {"required": ["protect"], "properties": {"protect": {"not": {"const": "none"}}}}]})",
       .keys = {
           {.name = "from",
            .value = member(&Route::from, interfaces_or_addresses()),
            .required = true,
            .read = read_from,
            .example = "127.0.0.1:5300",
            .help = "The route takes datagrams from this interface. An address means the interface that listens there, "
                    "or makes one. A list stands for one route from each item."},
           {.name = "source",
            .value = member(&Route::source, shared(list_of(address_prefix()))),
            .read = read_sources,
            .print = print_sources,
            .if_absent = "any client",
            .example = "192.0.2.0/24",
            .help = "The route takes only clients in these prefixes. The longest match among an interface's routes "
                    "wins, and a datagram that matches none is dropped."},
           {.name = "source_file",
            .value = member(&Route::source_files, source_file_list()),
            .is_recent = true,
            .example = "bans.txt",
            .help = "The prefixes in these files count as if they were in `source`. A file has one on each line, and "
                    "comments after `#` or `;`. An empty file matches nobody. A path is relative to the folder of the "
                    "file that names it, and a reload reads the lists again."},
           {.name = "server_name",
            .value = member(&Route::server_name, shared(server_name_list())),
            .read = read_server_names,
            .if_absent = "all other flows",
            .example = "*.example.net",
            .help =
                "The route takes only QUIC clients that ask for one of these servers. Among routes with equally long "
                "prefixes, an exact name wins over a wildcard, and that over a route without this key."},
           {.name = "deny",
            .value = member(&Route::deny, boolean()),
            .read = read_deny,
            .help =
                "With `true` the route bans the clients in `source` and `source_file`, also those whose flows are "
                "running, and has no "
                "further keys. Its list may be empty. A route with a longer prefix makes an exception, for that route "
                "alone."},
           {.name = "to",
            .value = member(&Route::to, list_of(name_or_address(), 1, kMaxCopies)),
            .required = true,
            .read = read_targets,
            .print = print_targets,
            .example = "192.0.2.2:53",
            .help =
                "Each of these networks or addresses gets a copy of every datagram, and `reply_from` says which may "
                "reply. A gateway with a link learns names that it does not define from the other gateways."},
           {.name = "priority",
            .value = member(&Route::priority, one_of(kPriorities)),
            .help = "When the gateway is overloaded, traffic of a lower priority is dropped first."},
           {.name = "idle",
            .value = member(&Route::idle, duration(kShortestIdle, kLongestIdle)),
            .help = "A session ends after this long with no traffic in either direction."},
           {.name = "replies",
            .value = member(&Route::replies, optional(integer<std::uint16_t>(0, 65534))),
            .if_absent = "no limit",
            .example = "1",
            .help = "A session ends once each request has had this many replies. With 0 the route is one-way."},
           {.name = "reply_from",
            .value = member(&Route::reply_from, one_of(kReplyFrom)),
            .is_recent = true,
            .read = read_reply_from,
            .help = "The client gets the replies of the `first` network in `to`, or of `all` of them. With `all`, "
                    "`replies` is the number that each network sends."},
           {.name = "rate_limit",
            .value = member(&Route::rate_limit, optional(rate())),
            .if_absent = "no limit",
            .example = "1000/s",
            .help = "Each source may send this many datagrams in this time, as in `1000/s` or `50/10s`. One "
                    "period's worth may come at once."},
           {.name = "max_sessions",
            .value = limit(&RouteLimits::max_sessions, max_sessions_map()),
            .is_recent = true,
            .help = "A new flow is refused while its source, or the whole route, holds this many sessions. TCP "
                    "connections and open DNS queries are limited too."},
           {.name = "bandwidth",
            .value = limit(&RouteLimits::bandwidth, bandwidth_map()),
            .is_recent = true,
            .help = "Datagrams beyond this rate are dropped, and TCP is slowed to it. Each direction has the whole "
                    "rate."},
           {.name = "amplification",
            .value = limit(&RouteLimits::amplification, optional(integer<std::uint32_t>(1, 1000))),
            .is_recent = true,
            .if_absent = "no limit",
            .example = "3",
            .help = "Over UDP, a source gets back at most this many times the bytes that it has sent, after a small "
                    "allowance. With `protocol: dns`, an answer beyond that tells the client to ask over TCP."},
           {.name = "source_bits",
            .value = limit(&RouteLimits::source_bits, source_bits_map()),
            .is_recent = true,
            .help = "This says which addresses count as one source for the route's limits. Without it, a source is an "
                    "IPv4 address or an IPv6 /64, but `rate_limit` counts each address by itself."},
           {.name = "dscp",
            .value = member(&Route::dscp, dscp_or_keep()),
            .help = "A number replaces the DSCP of datagrams in both directions. The ECN bits are always kept."},
           {.name = "fragment",
            .value = member(&Route::fragment, boolean()),
            .read = read_fragment,
            .help = "With `false`, a datagram that is too large for the path is dropped and not fragmented, so that "
                    "QUIC and DTLS find the true MTU. That is the default with `server_name` or `balance: quic`. A "
                    "route to a network at another gateway cannot have `false`."},
           {.name = "protect",
            .value = member(&Route::protect, one_of(kProtections)),
            .read = read_protect,
            .help = "What each link on the way does against loss, in both directions. `repair` adds as much parity as "
                    "the measured loss calls for. `duplicate` sends every datagram over the two best paths, or twice "
                    "over the only one. `retransmit` asks again for what is missing, for as long as `latency` allows."},
           {.name = "latency",
            .value = member(&Route::latency, latency_range()),
            .is_recent = true,
            .read = read_latency,
            .if_absent = "200ms with `protect: retransmit`, and otherwise none",
            .example = "200ms",
            .help =
                "With `protect`, each flow arrives in order. A datagram waits for a missing one until it has been on "
                "its way for this long, over all links together."},
           {.name = "protocol",
            .value = member(&Route::protocol, one_of(kProtocols)),
            .is_recent = true,
            .help = "With `dns`, each query is balanced by itself, and is sent to another host if it gets no answer. "
                    "The same port serves TCP."},
           {.name = "tcp",
            .value = member(&Route::tcp, boolean()),
            .is_recent = true,
            .help = "With `true`, TCP connections to the route's port go to the same hosts. That is the default with "
                    "`protocol: dns`. A route to a network at another gateway cannot have `true`."},
       }});
  return section;
}

void read_routes(Config& config, const Input& input) {
  std::vector<bool> is_sound;
  for (const Node* node : input.items()) is_sound.push_back(read_route(*node, input.context));
  std::vector<WrittenRoute> sound;
  for (std::size_t place = 0; const WrittenRoute route : as_written(config.routes)) {
    if (is_sound[place++]) sound.push_back(route);
  }
  check_ties(sound, input.context.problems);
  std::copy_if(config.routes.begin(), config.routes.end(), std::back_inserter(config.bans), std::mem_fn(&Route::deny));
  std::erase_if(config.routes, std::mem_fn(&Route::deny));
}

bool operator==(const Route& one, const Route& other) { return route_section().equal(one, other); }

}  // namespace mesagate::config
