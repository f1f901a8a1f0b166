#include "config/dns_and_tcp.hpp"

#include <set>

namespace mesagate::config {
namespace {

/// What keeps a route from having a single host for each query or connection. It is empty if nothing does.
std::string_view obstacle_to_one_host(const Route& route, const Network* target, const ReadContext& context) {
  if (route.to.size() > 1) return "makes no copies; name one network in 'to'";
  if (route.reply_from == ReplyFrom::all) return "has one host answer the client; remove 'reply_from'";
  const auto from = context.interface_by_name.find(route.from);
  const bool from_group =
      from != context.interface_by_name.end() && context.config.interfaces[from->second].hears_group();
  if (from_group || (target != nullptr && !target->interface.empty()))
    return "does not work with multicast or broadcast; remove the key";
  return route.server_name.empty() ? "" : "does not work with 'server_name', which is read from QUIC alone; keep one";
}

std::string_view obstacle_to_dns(const Network& network) {
  if (network.client_address == ClientAddress::transparent) {
    return "is transparent, and queries share their sockets; give it 'client_address: proxy-v2', or write "
           "'replies: 1' and 'tcp: true' in place of 'protocol'";
  }
  if (network.client_address == ClientAddress::proxy_v2_first)
    return "has 'proxy-v2-first', but each query needs a header of its own; write proxy-v2";
  if (network.source_port != SourcePort{}) {
    return "has 'source_port', but queries share sockets whose random ports guard against forged answers; remove "
           "that, since a query needs no fixed port to outlast a fail-over";
  }
  if (network.follow_port)
    return "has 'follow_port', but an answer must come from the port that was asked; remove that";
  return network.balance == Balance::quic ? "has 'balance: quic', which cannot choose for a query; write another" : "";
}

void settle_dns(const Route& route, Network* target, Position position, ReadContext& context) {
  if (route.replies.value_or(1) != 1) context.problems.add(position, "a DNS query has one answer; remove 'replies'");
  if (target == nullptr || !target->via.empty()) {
    if (route.from_item != 0) return;
    context.config.warnings.push_back(
        locate(context.config, position,
               fmt::format("'{}' is at another gateway, so this route serves DNS over UDP only, and sends each query "
                           "once; an answer that is too large for UDP cannot be fetched",
                           route.to.front())));
  } else if (const std::string_view obstacle = obstacle_to_dns(*target); !obstacle.empty()) {
    context.problems.add(position, "'{}' {}", target->name, obstacle);
  } else if (context.without_balance.contains(target->name)) {
    target->balance = Balance::least_sessions;
  }
}

}  // namespace

void settle_dns_and_tcp(Route& route, Network* target, Fields& fields, ReadContext& context) {
  const bool is_dns = route.protocol == RouteProtocol::dns;
  if (!is_dns && !route.tcp) return;
  const Node* tcp = fields.find("tcp");
  const Position position = (is_dns ? fields.find("protocol") : tcp)->position;
  if (const std::string_view obstacle = obstacle_to_one_host(route, target, context); !obstacle.empty())
    return context.problems.add(position, "'{}' {}", is_dns ? "protocol: dns" : "tcp: true", obstacle);

  const bool is_remote = target == nullptr || !target->via.empty();
  if (route.tcp && is_remote) {
    context.problems.add(tcp->position, "'{}' is at another gateway, and links do not carry TCP; remove the key",
                         route.to.front());
  }
  if (!is_dns) return;
  if (tcp == nullptr) route.tcp = !is_remote;
  settle_dns(route, target, position, context);
  const bool may_have_sessions = is_remote || (target->exported && context.has_link);
  if (!route.tcp && !may_have_sessions && route.idle != Route().idle)
    context.problems.add(position,
                         "queries have no session, and 'tcp' is false, so nothing can be idle; remove 'idle'");
}

void check_ports_of_dns(const Config& config, Problems& problems) {
  std::set<std::string_view> named;
  for (const Route& route : config.routes) {
    if (!route.server_name.empty() && route.protocol != RouteProtocol::dns) named.insert(route.from);
  }
  for (const Route& route : config.routes) {
    if (route.protocol != RouteProtocol::dns || !named.contains(route.from)) continue;
    problems.add(route.position, "'{}' has routes with 'server_name', so it carries QUIC; give DNS a port of its own",
                 route.from);
  }
}

void check_ports_of_tcp(const Config& config, Problems& problems) {
  if (!config.admin) return;
  const Interface admin{.listen = *config.admin};
  for (const Interface& interface : config.interfaces) {
    if (!overlap(admin, interface)) continue;
    const auto route =
        std::ranges::find_if(config.routes, [&](const Route& one) { return one.tcp && one.from == interface.name; });
    if (route == config.routes.end()) continue;
    problems.add(route->position,
                 "this route listens on TCP {}, and so does 'admin'; move one of them, or give the route 'tcp: false'",
                 config.admin->to_string());
  }
}

}  // namespace mesagate::config
