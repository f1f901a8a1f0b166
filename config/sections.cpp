#include "config/sections.hpp"

#include <unistd.h>

#include "config/words.hpp"
#include "log/text.hpp"

namespace mesagate::config {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMaxNameBytes = 64;
constexpr std::size_t kMaxHosts = 1024;

std::string host_name() {
  std::array<char, kMaxNameBytes + 1> text{};
  ::gethostname(text.data(), kMaxNameBytes);
  return text[0] == '\0' || !is_plain_text(text.data()) ? "mesagate" : text.data();
}

std::string name_of(const Node::Member& member, Problems& problems) {
  read_scalar(*member.key, "name", problems, parse_name);
  return member.key->text;
}

Host read_host(const Node& node, Problems& problems) {
  Host host{.position = node.position};
  const auto parse = [](std::string_view text) { return single_port(parse_destination(text)); };
  read_scalar(node, "hosts", problems, [&](std::string_view text) { host.address = parse(text); });
  return host;
}

void read_hosts(Fields& fields, Network& network, Problems& problems) {
  const Node* hosts = fields.require("hosts");
  if (hosts == nullptr) return;
  const auto nodes = fields.list("hosts");
  if (nodes.empty() || nodes.size() > kMaxHosts) {
    problems.add(hosts->position, "a network has 1 to {} hosts, not {}", kMaxHosts, nodes.size());
    return;
  }
  for (const Node* node : nodes) {
    const Host host = read_host(*node, problems);
    if (host.address.ports.first == 0) continue;
    const auto same = [&](const Host& other) { return other.address == host.address; };
    if (std::any_of(network.hosts.begin(), network.hosts.end(), same)) {
      problems.add(node->position, "the host {} is listed twice; keep one", host.address.to_string());
    }
    network.hosts.push_back(host);
  }
}

}  // namespace

std::string parse_name(std::string_view text) {
  if (text.empty() || text.size() > kMaxNameBytes || !is_plain_text(text) || text.find(':') != std::string_view::npos) {
    throw NotationError(
        fmt::format("'{}' cannot be a name, which is 1 to {} bytes of UTF-8 with no colon and no control character",
                    text, kMaxNameBytes));
  }
  return std::string(text);
}

void read_settings(Fields& top, Config& config, Problems& problems) {
  config.name = host_name();
  top.read("name", config.name, parse_name);
  if (const Node* admin = top.find("admin")) config.admin_position = admin->position;
  top.read("admin", config.admin, [](std::string_view text) { return single_port(parse_listen(text)).address(); });
  if (const Node* node = top.find("log")) {
    Fields log(*node, "'log'", problems);
    log.read_word("level", config.log.level, kLogLevels);
    log.read_word("format", config.log.format, kLogFormats);
    log.finish();
  }
  if (const Node* node = top.find("limits")) {
    Fields limits(*node, "'limits'", problems);
    limits.read_integer("sessions", config.limits.sessions, 1, 10'000'000);
    limits.read("memory", config.limits.memory,
                [](std::string_view text) { return parse_bytes(text, 1U << 20U, 64ULL << 30U); });
    limits.finish();
  }
}

Interface read_interface(const Node::Member& member, Problems& problems) {
  Interface interface { .name = name_of(member, problems), .position = member.key->position };
  Fields fields(*member.value, fmt::format("interface '{}'", interface.name), problems);
  fields.read_word("type", interface.type, kInterfaceTypes);
  if (const Node* listen = fields.require("listen")) interface.position = listen->position;
  fields.read("listen", interface.listen, [](std::string_view text) { return single_port(parse_listen(text)); });
  fields.finish();
  return interface;
}

Network read_network(const Node::Member& member, Problems& problems) {
  Network network{.name = name_of(member, problems)};
  Fields fields(*member.value, fmt::format("network '{}'", network.name), problems);
  read_hosts(fields, network, problems);
  fields.read_duration("resolve", network.resolve, 100ms, 24h);
  fields.finish();
  return network;
}

}  // namespace mesagate::config
