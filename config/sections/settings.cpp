// The keys at the top of the file, and those under `log` and `limits`.
#include <unistd.h>

#include "base/unix_address.hpp"
#include "config/offload_support.hpp"
#include "config/sections.hpp"

namespace mesagate::config {
namespace {

std::string host_name() {
  std::array<char, kMaxNameBytes + 1> text{};
  ::gethostname(text.data(), kMaxNameBytes);
  return is_name(text.data()) ? text.data() : "mesagate";
}

void read_version(Config& /*config*/, const Input& input) { input.read(check_version); }

/// The version matters only while the file is read, so no member holds it.
Binding<Config> format_version() {
  return {{"`1` or `2`", R"({"anyOf": [{"const": 1}, {"const": 2}]})"},
          read_version,
          [](const Config& /*config*/) { return Json(kVersion); },
          [](const Config& /*one*/, const Config& /*other*/) { return true; }};
}

/// The files have been joined before any key is read, and are printed as one.
Binding<Config> included_files() {
  return {list_syntax({"a path or a pattern", R"({"type": "string", "minLength": 1})"}, 0, SIZE_MAX),
          [](Config& /*config*/, const Input& /*input*/) {}, [](const Config& /*config*/) { return Json(); },
          [](const Config& /*one*/, const Config& /*other*/) { return true; }};
}

/// Returns the form in which the admin endpoint compares names: lower case, with no trailing dot.
std::string parse_admin_name(std::string_view text) {
  constexpr std::size_t kMaxHostNameBytes = 253;
  std::string name = lower_case(text);
  if (name.ends_with('.')) name.pop_back();
  const bool bracketed = name.starts_with('[') && name.ends_with(']');
  if (name == "localhost" || Ip::parse(bracketed ? name.substr(1, name.size() - 2) : name))
    throw ParseError("'{}' has no effect: localhost and IP addresses always pass; remove it", text);
  const bool has_empty_label = ("." + name + ".").find("..") != std::string::npos;
  if (has_empty_label || name.size() > kMaxHostNameBytes ||
      name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_") != std::string::npos) {
    throw ParseError("'{}' is not a host name such as gw1.example.net, with no scheme, port or wildcard", text);
  }
  return name;
}

Format<std::vector<std::string>> admin_names() {
  return list_of(text_value(
      {"a host name", R"({"type": "string", "pattern": "^[A-Za-z0-9_-]+(\\.[A-Za-z0-9_-]+)*\\.?$", "maxLength": 254})"},
      parse_admin_name));
}

void check_admin_names(const Config& config, Fields& top, Problems& problems) {
  const Node* names = top.find("admin_names");
  if (names == nullptr) return;
  if (top.find("admin") == nullptr) {
    problems.add(names->position, "'admin_names' has no effect without 'admin'; set that, or remove this");
  } else if (config.admin && !config.admin->ip.is_loopback() && !config.admin->ip.is_any()) {
    problems.add(names->position,
                 "'admin_names' has no effect, because only requests through loopback are checked and {} answers to "
                 "any name; remove it",
                 config.admin->to_string());
  }
}

std::string parse_socket_path(std::string_view text) {
  static_cast<void>(UnixAddress(text));
  return std::string(text);
}

void read_control(Config& config, const Input& input) {
  config.control_position = input.node.position;
  input.read([&](std::string_view text) {
    config.control = parse_socket_path(text);
    parse_socket_path(path_beside(config.file, config.control));
  });
}

void read_offload(Config& config, const Input& input) {
  Problems& problems = input.context.problems;
  for (const Node* item : input.items()) {
    std::string device;
    device_name().read(device, {input.key, *item, input.fields, input.context});
    if (!device.empty() && std::ranges::count(config.offload, device) != 0)
      problems.add(item->position, "'offload' names {} twice", device);
    config.offload.push_back(std::move(device));
  }
  if (!config.offload.empty() && !is_built_with_offload()) {
    problems.add(input.node.position,
                 "this mesagate was built without 'offload'; remove the key, or build it with libbpf and clang");
  }
}

/// Binds a map from names to sections. Its order means nothing, and the printer does not keep it.
template <class Named>
Binding<Config> named(std::vector<Named> Config::*field, const Section<Named>& section) {
  const auto print = [field, &section](const Config& config) {
    Json map = Json::object();
    for (const Named& one : config.*field) {
      // What a route made from an address appears only in that route.
      if (is_name(one.name)) map[one.name] = section.print(one);
    }
    return map;
  };
  const auto equal = [field](const Config& one, const Config& other) {
    const auto sorted = [](std::vector<Named> all) {
      std::sort(all.begin(), all.end(), [](const Named& left, const Named& right) { return left.name < right.name; });
      return all;
    };
    return sorted(one.*field) == sorted(other.*field);
  };
  std::string schema = fmt::format(R"({{"type": "object", "propertyNames": {}, "additionalProperties": {}}})",
                                   name_value().syntax.schema, section_syntax(section.name).schema);
  return {.syntax = {"a map from names to maps", std::move(schema), section.name}, .print = print, .equal = equal};
}

/// The list in the file holds both the routes and the bans. Their order among each other means nothing.
Binding<Config> routes_and_bans() {
  const auto print = [](const Config& config) {
    Json list = Json::array();
    for (const Route& route : config.routes) list.push_back(route_section().print(route));
    for (const Route& ban : config.bans) list.push_back(route_section().print(ban));
    return list;
  };
  const auto equal = [](const Config& one, const Config& other) {
    return one.routes == other.routes && one.bans == other.bans;
  };
  return {.syntax = list_syntax(section_syntax(route_section().name), 0, SIZE_MAX), .print = print, .equal = equal};
}

}  // namespace

const Section<LogSettings>& log_section() {
  static const Section<LogSettings> section{
      .name = "log",
      .help = "The log goes to standard error.",
      .keys = {
          {.name = "level",
           .value = member(&LogSettings::level, one_of(kLogLevels)),
           .help = "Messages that are less severe than this are left out."},
          {.name = "format",
           .value = member(&LogSettings::format, one_of(kLogFormats)),
           .help = "Each line is written as plain text or as a JSON object."},
          {.name = "sessions",
           .value = member(&LogSettings::sessions, boolean()),
           .help = "With `true`, a line is written for each session that ends, whatever the level."},
      }};
  return section;
}

const Section<Limits>& limits_section() {
  static const Section<Limits> section{
      .name = "limits",
      .help = "The limits hold for the whole gateway.",
      .keys = {
          {.name = "sessions",
           .value = member(&Limits::sessions, integer<std::uint32_t>(1, 10'000'000)),
           .help = "The gateway holds at most this many sessions at once."},
          {.name = "connections",
           .value = member(&Limits::connections, integer<std::uint32_t>(1, 1'000'000)),
           .is_recent = true,
           .help = "The gateway holds at most this many TCP connections of clients at once, and fewer if they would "
                   "take more than a quarter of its descriptors."},
          {.name = "memory",
           .value = member(&Limits::memory, byte_size(1U << 20U, 64ULL << 30U)),
           .help = "Packet buffers take at most this much memory. A change needs a restart."},
      }};
  return section;
}

const Section<Config>& file_section() {
  static const Section<Config> section{
      .name = "file",
      .help = "These keys stand at the top level of the file.",
      .rules = R"({"dependencies": {"admin_names": ["admin"]}})",
      .keys = {
          {.name = "version",
           .value = format_version(),
           .help = "The file is written in this version of the format. In version 2, `${NAME}` and `${NAME:-default}` "
                   "in a value always stand for an environment variable. In version 1 they do unless the file is valid "
                   "as it stands."},
          {.name = "name",
           .value = member(&Config::name, name_value()),
           .if_absent = "the host name",
           .example = "edge-1",
           .help = "Other gateways know this one by this name, so it must differ among linked gateways."},
          {.name = "admin",
           .value = member(&Config::admin, optional(address(parse_listen))),
           .if_absent = "off",
           .example = "127.0.0.1:9180",
           .help = "The read-only admin endpoint serves the status page, JSON and metrics on this TCP address."},
          {.name = "admin_names",
           .value = member(&Config::admin_names, admin_names()),
           .example = "gw1.example.net",
           .help = "Requests that reach the admin endpoint through loopback may use these host names, besides "
                   "localhost and IP addresses; other names are refused as a guard against DNS rebinding. It needs an "
                   "`admin` address that is on loopback or a wildcard."},
          {.name = "control",
           .value = member(&Config::control,
                           text_value({"a path", R"({"type": "string", "pattern": "[^/]$", "maxLength": 107})"},
                                      parse_socket_path)),
           .read = read_control,
           .if_absent = "the environment variable `MESAGATE_CONTROL`, or off",
           .example = "/run/mesagate/control",
           .help = "Commands that change things, such as `mesagate reload`, reach the daemon through a Unix socket at "
                   "this path. Only the daemon's user and group may use it. A relative path starts at this file's "
                   "folder."},
          {.name = "log", .value = nested(&Config::log, log_section()), .help = "This sets what is logged, and how."},
          {.name = "dispatchers",
           .value = member(&Config::dispatchers, integer<std::uint32_t>(1, LaneId::kMaxShards)),
           .help = "Each priority gets this many forwarding threads, and each port this many sockets. A change needs a "
                   "restart."},
          {.name = "realtime",
           .value = member(&Config::realtime, boolean()),
           .help = "With `true`, traffic of priority `high` is forwarded under the real-time policy SCHED_FIFO, or a "
                   "warning says that this is not permitted. A change needs a restart."},
          {.name = "limits",
           .value = nested(&Config::limits, limits_section()),
           .help = "This bounds sessions, TCP connections and packet memory."},
          {.name = "offload",
           .value = member(&Config::offload, list_of(device_name())),
           .read = read_offload,
           .example = "[eth0, eth1]",
           .help = "The kernel forwards established flows between these network devices, past the sockets and most of "
                   "the firewall. It needs the capabilities CAP_BPF and CAP_NET_ADMIN, or a warning says what is "
                   "missing and the sockets carry on."},
          {.name = "gso",
           .value = member(&Config::gso, boolean()),
           .is_recent = true,
           .help =
               "With `false`, the gateway sends every datagram by itself, and never a train of them (UDP GSO). That "
               "is slower, and is meant for kernels and network cards that damage trains."},
          {.name = "include",
           .value = included_files(),
           .example = "conf.d/*.yaml",
           .help = "The interfaces, networks and routes of these files are added, in the order of their names. A path "
                   "is relative to this file's folder. A pattern may match nothing, but a plain name must exist."},
          {.name = "interfaces",
           .value = named(&Config::interfaces, interface_section()),
           .read = read_interfaces,
           .help = "Interfaces are where the gateway listens, for clients or for other gateways."},
          {.name = "networks",
           .value = named(&Config::networks, network_section()),
           .read = read_networks,
           .help = "Networks are the named destinations that routes send to."},
          {.name = "routes",
           .value = routes_and_bans(),
           .read = read_routes,
           .help = "Routes say where the datagrams of each interface go. Only a gateway with a link or with "
                   "`include` may have none."},
      }};
  return section;
}

void check_version(std::string_view text) {
  if (text == std::to_string(kVersion) || text == std::to_string(kVersionWithVariables)) return;
  throw ParseError("this mesagate reads versions 1 and 2 of the format, not '{}'", text);
}

void read_top_level(const Node& root, ReadContext& context) {
  Config& config = context.config;
  config.name = host_name();
  Fields top(root, "the file", context.problems);
  file_section().read(config, top, context);
  if (const Node* admin = top.find("admin")) config.admin_position = admin->position;
  check_admin_names(config, top, context.problems);
  // A gateway with a link has work without routes: it passes traffic on, and delivers to what it exports.
  const Node* routes = context.has_link || !context.needs_route ? nullptr : top.require("routes");
  if (routes != nullptr && config.routes.empty()) {
    context.problems.add(routes->position, "there is no route, so nothing would be forwarded");
  }
  top.finish();
}

std::span<const Node::Member> named_members(const Input& input) {
  Problems& problems = input.context.problems;
  if (input.node.kind != Node::Kind::map)
    problems.add(input.node.position, "'{}' takes a map from names to their settings", input.key);
  for (const Node::Member& entry : input.node.members) read_scalar(*entry.key, "name", problems, parse_name);
  return input.node.members;
}

bool operator==(const Config& one, const Config& other) { return file_section().equal(one, other); }

}  // namespace mesagate::config
