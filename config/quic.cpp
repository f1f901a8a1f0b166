#include "config/quic.hpp"

#include <fmt/ranges.h>

#include <map>
#include <set>

#include "config/written_routes.hpp"
#include "crypto/aes.hpp"
#include "packet/quic/client_hello.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxServerIdBytes = 15;

std::string parse_server_name(std::string_view text) {
  if (text == "*") throw ParseError("a route without 'server_name' takes all other names; remove the key");
  const bool is_wildcard = text.starts_with("*.");
  const std::string name = quic::canonical_server_name(is_wildcard ? text.substr(2) : text);
  if (name.empty()) {
    throw ParseError(
        "'{}' is not a name such as example.net or \"*.example.net\"; give no scheme or port, and write "
        "international names in their xn-- form",
        text);
  }
  if (Ip::parse(name)) throw ParseError("'{}' is an address, which clients never send as a name", text);
  return is_wildcard ? "*." + name : name;
}

/// `target` is the first network in the route's `to`, or null if that is at another gateway.
void check_quic_route(const Route& route, const Network* target, bool from_group, Problems& problems) {
  const bool is_named = !route.server_name.empty();
  if (!is_named && (target == nullptr || target->balance != Balance::quic)) return;
  if (route.replies) problems.add(route.position, "a QUIC connection has no fixed number of replies; remove 'replies'");
  if (route.reply_from == ReplyFrom::all)
    problems.add(route.position, "a QUIC connection has one server; remove 'reply_from'");
  if (from_group || (target != nullptr && !target->interface.empty())) {
    problems.add(route.position, "QUIC does not work with multicast or broadcast; remove '{}'",
                 is_named ? "server_name" : "balance: quic");
  }
  if (target != nullptr && target->balance == Balance::per_datagram) {
    problems.add(route.position, "'{}' would spread a QUIC connection over its hosts; give it 'balance: quic'",
                 target->name);
  }
}

void check_quic_routes(const Config& config, Problems& problems) {
  std::set<std::string_view> group_interfaces;
  for (const Interface& interface : config.interfaces) {
    if (interface.group) group_interfaces.insert(interface.name);
  }
  std::map<std::string_view, const Network*> networks;
  for (const Network& network : config.networks) networks.emplace(network.name, &network);

  for (const Route& route : config.routes) {
    for (const std::string& to : route.to) {
      const Network* network = networks[to];
      if (to == route.to.front()) {
        check_quic_route(route, network, group_interfaces.contains(route.from), problems);
      } else if (network != nullptr && network->balance == Balance::quic) {
        problems.add(route.position, "'{}' has 'balance: quic', which needs replies; put it first in 'to'", to);
      }
    }
  }
}

std::string parse_server_id(std::string_view text) {
  const auto bytes = decode_hex(text);
  if (!bytes || bytes->empty() || bytes->size() > kMaxServerIdBytes) {
    throw ParseError(R"('{}' is not 1 to {} pairs of hexadecimal digits, such as "01" or "a3f0")", text,
                     kMaxServerIdBytes);
  }
  return *bytes;
}

/// Says what is wrong with a host's `server_id`, or with its lack of one. `taken` has those of the hosts before it.
std::string_view server_id_problem(const Network& network, const Host& host, const std::set<std::string>& taken) {
  if (network.balance != Balance::quic) return host.server_id.empty() ? "" : "'server_id' needs 'balance: quic'";
  if (host.server_id.size() != network.hosts.front().server_id.size())
    return "give all hosts of a network a 'server_id' of the same length, or none; otherwise ids would match by chance";
  if (host.server_id.empty()) return {};
  if (host.is_discovered()) return "'server_id' names one server, and this item stands for several";
  return taken.contains(host.server_id) ? "another host of the network has this 'server_id'" : "";
}

void check_quic_networks(const Config& config, Problems& problems) {
  for (const Network& network : config.networks) {
    if (network.balance == Balance::quic && network.follow_port)
      problems.add(network.position, "a QUIC server answers from the port that it was sent to; remove 'follow_port'");
    std::set<std::string> taken;
    for (const Host& host : network.hosts) {
      const std::string_view problem = server_id_problem(network, host, taken);
      if (!problem.empty()) problems.add(host.position, "{}", problem);
      taken.insert(host.server_id);
    }
  }
}

}  // namespace

Format<std::vector<std::string>> server_name_list() {
  return list_of(text_value({"a host name or a wildcard",
                             R"({"type": "string", "pattern": "^(\\*\\.)?[A-Za-z0-9_-]+(\\.[A-Za-z0-9_-]+)*\\.?$"})"},
                            parse_server_name),
                 1);
}

void read_server_names(Route& route, const Input& input) {
  if (route.from_item != 0) {
    route.server_name = input.context.config.routes.back().server_name;
    return;
  }
  Problems& problems = input.context.problems;
  if (!has_aes()) {
    problems.add(input.node.position,
                 "'server_name' needs libcrypto, and this mesagate was built without it; install libssl-dev and "
                 "build again");
  }
  if (input.items().empty()) {
    problems.add(input.node.position, "'server_name' is empty; remove the key to take all other names");
    input.fields.mark_invalid(input.key);
  }
  std::set<std::string> listed;
  std::vector<std::string> names;
  for (const Node* node : input.items()) {
    input.read(*node, [&](std::string_view text) {
      std::string name = parse_server_name(text);
      const bool is_new = listed.insert(name).second;
      if (!is_new) throw ParseError("'{}' is listed twice; keep one", text);
      names.push_back(std::move(name));
    });
  }
  route.server_name = SharedList(std::move(names));
}

Format<std::string> server_id() {
  return scalar<std::string>(
      {fmt::format("1 to {} pairs of hexadecimal digits", kMaxServerIdBytes),
       fmt::format(R"({{"type": ["string", "integer"], "pattern": "^([0-9A-Fa-f]{{2}}){{1,{}}}$"}})",
                   kMaxServerIdBytes)},
      parse_server_id, [](const std::string& id) {
        return id.empty() ? Json() : Json(fmt::format("{:02x}", fmt::join(bytes_of(id), "")));
      });
}

void check_quic(const Config& config, Problems& problems) {
  check_quic_networks(config, problems);
  check_quic_routes(config, problems);
  check_priorities_of_names(as_written(config.routes), problems);
}

}  // namespace mesagate::config
