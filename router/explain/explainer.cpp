#include "router/explain/explainer.hpp"

#include <fmt/format.h>

#include "config/files.hpp"
#include "config/words.hpp"
#include "router/source_pool.hpp"

namespace mesagate {
namespace {

template <class Amount, class Print>
std::string limit_text(const config::PerSourceAndTotal<Amount>& limit, Print print) {
  std::string text = limit.per_source ? print(*limit.per_source) + " for each source" : "";
  if (limit.total) text += (text.empty() ? "" : ", ") + print(*limit.total) + " in all";
  return text;
}

std::map<std::string, std::string> limits_in_words(const config::Route& route, const Ip& client) {
  std::map<std::string, std::string> words;
  const config::RouteLimits& limits = route.limits;
  if (const auto& rate = route.rate_limit)
    words["rate_limit"] = fmt::format("{}/{}", rate->count, format_duration(rate->period));
  if (limits.max_sessions)
    words["max_sessions"] = limit_text(*limits.max_sessions, [](std::uint32_t count) { return std::to_string(count); });
  if (limits.bandwidth) words["bandwidth"] = limit_text(*limits.bandwidth, format_bit_rate);
  if (limits.amplification) words["amplification"] = std::to_string(*limits.amplification);
  if (limits.source_bits) words["source_bits"] = "the source is " + limits.source_of(client).to_string();
  return words;
}

Target target_at(const Place& place) {
  if (place.exit != GatewayId{}) return {place.network, GatewayDestination{place.exit}};
  return {place.network, HostDestination{place.host}};
}

}  // namespace

Explainer::Explainer(Parts parts, const Question& question, std::span<const RunningFlow> running)
    : parts_(std::move(parts)),
      listening_(find_listener(parts_.config, question)),
      flow_{parts_.drivers.at(listening_.interface->name).driver,
            {question.client.prefix.first, question.client.port.value_or(0)},
            listening_.local},
      server_name_(question.server_name) {
  const auto found = std::ranges::find_if(running, [&](const RunningFlow& one) {
    const Address& local = one.flow.local;
    const bool has_other_name = server_name_ && one.server_name && server_name_ != one.server_name;
    return one.flow.driver == flow_.driver && flow_.local.ip.serves(local.ip) &&
           (listening_.is_any_port || local.port == flow_.local.port) && !has_other_name;
  });
  if (found != running.end()) {
    session_ = &*found;
    flow_ = found->flow;
    if (!server_name_) server_name_ = found->server_name;
  }
  result_ = {
      .client = question.client.to_string(), .interface = listening_.interface->name, .local = flow_.local.to_string()};
}

Explanation Explainer::explain() {
  explain_datagrams();
  const auto carries_tcp = [&](const config::Route& route) { return route.tcp && route.from == result_.interface; };
  if (std::ranges::any_of(parts_.config.routes, carries_tcp)) explain_connection();
  add_notes();
  return result_;
}

void Explainer::explain_datagrams() {
  std::vector<Target> targets;
  std::vector<const Target*> current;
  if (session_ != nullptr) std::ranges::transform(session_->places, std::back_inserter(targets), target_at);
  std::ranges::transform(targets, std::back_inserter(current), [](const Target& target) { return &target; });

  const RouteMatcher::Entry* route = parts_.table.enter()->routes().match(flow_, server_name_, current);
  if (route == nullptr) return result_.to.push_back(refusal());
  const config::Route& written = parts_.config.routes.at(parts_.table.enter()->routes().number_of(*route));
  result_.route = rule_of(written);
  result_.limits = limits_in_words(written, flow_.client.ip);

  const DryRun run = parts_.table.enter()->dry_run(*route, flow_, current, server_name_);
  const std::optional<Way> limit = limit_met(route->policy, SessionLimiter::Transport::udp);
  for (std::size_t index = 0; index < run.targets.size(); ++index) {
    Way& way = result_.to.emplace_back(way_of(run, index, written.to.at(index), true));
    if (limit) std::tie(way.reason, way.detail) = std::tie(limit->reason, limit->detail);
  }
}

// A connection has no server name that the gateway reads.
void Explainer::explain_connection() {
  const RouteMatcher::Entry* route = parts_.table.enter()->routes().match(flow_, {}, {});
  if (route == nullptr) {
    result_.tcp = refusal();
  } else if (!route->policy.tcp) {
    result_.tcp = Way{DropReason::no_route, "the client's route does not have 'tcp'"};
  } else {
    const config::Route& written = parts_.config.routes.at(parts_.table.enter()->routes().number_of(*route));
    const DryRun run = parts_.table.enter()->dry_run_of_connection(*route, flow_);
    result_.tcp =
        limit_met(route->policy, SessionLimiter::Transport::tcp).value_or(way_of(run, 0, written.to.front(), false));
  }
}

Explanation::Way Explainer::refusal() {
  if (parts_.table.enter()->refusal_of(flow_) == DropReason::denied) return denial();
  const bool depends_on_name = parts_.table.enter()->routes().depends_on_name(flow_);
  return {DropReason::no_route,
          fmt::format("no route of the interface accepts this {}", depends_on_name ? "server name" : "source")};
}

Explanation::Way Explainer::denial() {
  const std::optional<RouteIndex::Match> written = parts_.table.enter()->routes().ban_on(flow_);
  const std::optional<Prefix> by_command = parts_.table.enter()->bans().longest_match(flow_.client.ip);
  Way way{DropReason::denied, "a route with 'deny' bans this source"};
  if (written) result_.ban = rule_of(parts_.config.bans.at(written->route));
  if (!by_command) return way;
  if (!written || static_cast<int>(by_command->length) > written->length)
    result_.ban = Explanation::Rule{by_command->to_string()};
  const std::string command = fmt::format("'mesagate ban {}' has banned this source", by_command->to_string());
  way.detail = written ? command + ", and a route with 'deny' covers it too" : command;
  return way;
}

// The order is that of the lanes and of TCP. A connection waits for bandwidth, and is not refused for it.
std::optional<Explanation::Way> Explainer::limit_met(const RoutePolicy& policy,
                                                     SessionLimiter::Transport transport) const {
  if (!has_daemon()) return std::nullopt;
  const bool is_tcp = transport == SessionLimiter::Transport::tcp;
  const std::optional<DropReason> reason = parts_.filters->foresee(flow_, policy, Clock::now());
  if (reason && (!is_tcp || reason != DropReason::bandwidth))
    return Way{reason, fmt::format("what '{}' allows is used up just now", name_of(*reason))};
  if ((session_ == nullptr || is_tcp) && !parts_.session_limiter->has_room(flow_.client.ip, policy, transport))
    return Way{DropReason::max_sessions, "the source or the route has all that 'max_sessions' allows just now"};
  return std::nullopt;
}

Explanation::Way Explainer::way_of(const DryRun& run, std::size_t index, const std::string& network,
                                   bool may_keep_session) const {
  const Target& target = run.targets.at(index);
  const ChoiceNotes& notes = run.notes.at(index);
  Way way{.network = network, .is_copy = index != 0 && !target.returns_replies};
  target.visit(
      [&](const HostDestination& host) {
        way.hosts = {host.address.to_string()};
        describe_host(way, notes, run.is_by_query);
        if (host.socket.transparent && host.address.ip.is_v4() != flow_.client.ip.is_v4())
          describe_drop(way, DropReason::socket_error);
        if (lacks_source(network, {&host.address, 1})) describe_drop(way, DropReason::unreachable);
      },
      [&](const RotationDestination&) {
        for (const Address& host : notes.turns) way.hosts.push_back(host.to_string());
        way.grounds = "per-datagram";
        way.detail = "the datagrams take turns at these hosts";
        if (lacks_source(network, notes.turns)) describe_drop(way, DropReason::unreachable);
      },
      [&](const GroupDestination& group) {
        way.hosts = {group.address.to_string()};
        way.grounds = "group";
        way.detail = "all members of the group get the datagrams, unless the echo filter has just seen them";
      },
      [&](const GatewayDestination& gateway) { describe_exit(way, gateway); },
      [&](const NoDestination& none) { describe_drop(way, none.reason); });

  const bool is_kept = may_keep_session && session_ != nullptr && !run.is_by_query && notes.turns.empty() &&
                       std::ranges::count(session_->places, Place::of(target)) != 0;
  if (is_kept && !way.reason) {
    way.grounds = "session";
    way.detail = "the client's running session leads there";
    way.one_of = 1;
  }
  return way;
}

// A file may be meant for another machine, so only a daemon looks at this one's addresses.
bool Explainer::lacks_source(const std::string& network, std::span<const Address> hosts) const {
  const config::Network* own = own_network(network);
  if (!has_daemon() || own == nullptr || own->bind.empty()) return false;
  const SourcePool sources = SourcePool::of(*own);
  return std::ranges::all_of(hosts, [&](const Address& host) { return sources.lacks_address_for(host.ip); });
}

void Explainer::describe_host(Way& way, const ChoiceNotes& notes, bool is_by_query) const {
  const config::Network* network = own_network(way.network);
  const config::Balance balance = network != nullptr ? network->balance : config::Balance::round_robin;
  way.grounds = word_for(balance, config::kBalances);
  if (notes.candidates <= 1) {
    way.detail = "it is the only host in use";
  } else if (balance == config::Balance::hash) {
    way.detail = fmt::format("the hash of the client's address picks it among {} hosts", notes.candidates);
  } else {
    way.one_of = notes.candidates;
    way.detail = fmt::format("it is one of {} hosts, and under {} the next {} gets it", notes.candidates, way.grounds,
                             is_by_query ? "query" : "new client");
  }
  if (notes.is_backup) way.detail += "; it is a backup";
  if (notes.availability == HostState::Availability::down) {
    way.detail += "; it is down, but so are all the others";
  } else if (notes.availability != HostState::Availability::up) {
    way.detail += "; it is on trial";
  }
}

void Explainer::describe_exit(Way& way, const GatewayDestination& gateway) const {
  if (const auto name = parts_.gateway_names.find(gateway.exit); name != parts_.gateway_names.end())
    way.gateway = name->second;
  if (gateway.next_hop == NeighbourId{}) return describe_drop(way, DropReason::no_path);
  const auto path = std::ranges::find(parts_.mesh.gateways, way.gateway, &MeshRouteStatus::gateway);
  if (path != parts_.mesh.gateways.end()) way.next_hop = path->next_hop;
  way.grounds = "exit";
  way.detail = "that gateway has the best offer for the network, and chooses the host";
}

void Explainer::describe_drop(Way& way, DropReason reason) const {
  way.reason = reason;
  const config::Network* network = own_network(way.network);
  if (reason == DropReason::loop) {
    way.detail = "the host that it would get is the address that the client sends to";
  } else if (reason == DropReason::no_path) {
    way.detail = "no working link leads to the exit just now";
  } else if (reason == DropReason::socket_error) {
    way.detail = "with 'transparent', the client and the host must be in one address family";
  } else if (reason == DropReason::unreachable) {
    way.detail = "the machine has none of the addresses in the network's 'bind'";
  } else if (reason != DropReason::no_host) {
    way.detail = "the network has no port for this one of the range";
  } else if (network != nullptr) {
    way.detail = "no host of the network takes new flows: each is draining, or has no address";
  } else if (!has_daemon()) {
    way.reason.reset();
    way.detail = "the network is at another gateway, and only a running daemon knows the way there";
  } else {
    const auto known = std::ranges::find(parts_.mesh.networks, way.network, &NetworkStatus::name);
    const bool has_problem = known != parts_.mesh.networks.end() && !known->problem.empty();
    way.detail = has_problem ? known->problem : NetworkStatus::kNotExported;
  }
}

void Explainer::add_notes() {
  const auto note = [&](bool applies, const char* text) {
    if (applies) result_.notes.emplace_back(text);
  };
  const bool depends_on_name = parts_.table.enter()->routes().depends_on_name(flow_);
  const config::Network* network = own_network(result_.to.front().network);
  note(depends_on_name && !server_name_ && session_ == nullptr,
       "The route depends on the QUIC server name. This answer is for a client that gives none.");
  note(network != nullptr && network->balance == config::Balance::quic && session_ == nullptr,
       "This answer is for a new QUIC connection. One that moves here from another address keeps its host.");
  note(listening_.is_any_port && session_ == nullptr, "This answer is for the first port of the range.");
  for (const Way& way : result_.to) add_notes_on_hosts(way.network);
  note(!has_daemon(),
       "No daemon was asked. All hosts count as up, and there are no sessions, no links, no allowances used, and no "
       "bans or drains made by command.");
}

void Explainer::add_notes_on_hosts(const std::string& network) {
  const auto list = parts_.host_lists.find(network);
  if (list == parts_.host_lists.end()) return;
  for (const ListedHost& host : list->second.hosts) {
    if (host.candidates.empty()) result_.notes.push_back(fmt::format("{} of {} has no address.", host.text, network));
    if (host.weight != 0) continue;
    const bool by_command = parts_.drains.find(network, host.text, host.discovered_by) != nullptr;
    result_.notes.push_back(fmt::format("{} of {} takes no new flows, because of {}.", host.text, network,
                                        by_command ? "'mesagate drain'" : "'weight: 0'"));
  }
}

Explanation::Rule Explainer::rule_of(const config::Route& route) const {
  const Ip& client = flow_.client.ip;
  Explanation::Rule rule{.source = "any", .server_name = name_of(route).server_name, .line = route.position.line};
  if (rule.line != 0) rule.file = config::file_at(parts_.config, route.position);
  std::optional<unsigned> longest;
  for (const Prefix& prefix : route.source) {
    if (prefix.contains(client)) longest = std::max(longest.value_or(0), prefix.length);
  }
  for (const config::SourceFile& file : route.source_files) {
    const std::optional<unsigned> length = file.prefixes->longest_match(client);
    if (length <= longest) continue;
    longest = length;
    rule.source_file = config::path_beside(parts_.config.file, file.path);
  }
  if (longest) rule.source = Prefix::around(client, *longest).to_string();
  return rule;
}

const config::Network* Explainer::own_network(const std::string& name) const {
  const auto found = std::ranges::find(parts_.config.networks, name, &config::Network::name);
  return found != parts_.config.networks.end() && found->via.empty() ? &*found : nullptr;
}

}  // namespace mesagate
