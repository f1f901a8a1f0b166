#include "router/route_matcher.hpp"

#include "log/text.hpp"

namespace mesagate {
namespace {

std::optional<RateLimit> rate_limit_of(const config::Route& route, const RouteName& name) {
  if (!route.rate_limit) return std::nullopt;
  const std::uint64_t hash = Hasher::common()(bytes_of(name.source + " " + name.server_name));
  return RateLimit{route.rate_limit->period, route.rate_limit->count, static_cast<std::uint32_t>(hash) | 1U,
                   route.limits.source_bits.value_or(config::SourceBits::whole_address())};
}

std::shared_ptr<const Limits> limits_of(const config::Route& route, const RouteName& name) {
  if (route.limits == config::RouteLimits()) return nullptr;
  return std::make_shared<const Limits>(Limits{route.limits, number_of(name)});
}

std::string first_source_of(const config::Route& route) {
  if (!route.source.empty()) return route.source.front().to_string();
  return route.source_files.empty() ? "any" : "file:" + printable(route.source_files.front().path);
}

}  // namespace

RouteName name_of(const config::Route& route) {
  return {route.from, first_source_of(route), route.server_name.empty() ? "" : route.server_name.front()};
}

std::uint64_t number_of(const RouteName& name) {
  return Hasher::common()(bytes_of(name.from + " " + name.source + " " + name.server_name));
}

std::unordered_map<std::string, SourceClasses> classes_of(const config::Config& config) {
  std::unordered_map<std::string, std::pair<SourceClasses::Lists, std::optional<TrafficClass>>> gathered;
  for (const RouteGroup& group : group_by_from(config.routes)) {
    SourceClasses::Sources sources;
    std::optional<TrafficClass> anyone;
    for (const config::WrittenRoute written : group) {
      const config::Route& route = written.front();
      if (route.takes_anyone()) anyone = route.priority;
      for (const Prefix& prefix : route.source) sources.emplace_back(prefix, route.priority);
    }
    const auto list = std::make_shared<const SourceClasses::List>(std::move(sources));
    for (const config::Route& route : group.front()) {
      gathered[route.from].first.push_back(list);
      if (anyone) gathered[route.from].second = anyone;
    }
  }
  std::unordered_map<std::string, SourceClasses::Files> files;
  for (const config::Route& route : config.routes) {
    for (const config::SourceFile& file : route.source_files)
      files[route.from].push_back({file.prefixes, route.priority});
  }
  std::unordered_map<std::string, SourceClasses> classes;
  for (const config::Interface& interface : config.interfaces) {
    auto& [lists, anyone] = gathered[interface.name];
    classes.emplace(interface.name, SourceClasses(std::move(lists), anyone, std::move(files[interface.name])));
  }
  return classes;
}

RouteMatcher::RouteMatcher(const config::Config& config, const InterfaceHandles& drivers, RouteTraffic& traffic) {
  std::unordered_map<std::string_view, const config::Interface*> interfaces;
  for (const config::Interface& interface : config.interfaces) interfaces.emplace(interface.name, &interface);
  RouteTraffic earlier = std::exchange(traffic, {});

  for (const config::Route& route : config.routes) {
    const RouteName name = name_of(route);
    traffic[name] = earlier[name] ? earlier[name] : std::make_shared<TrafficCounters>();
    const config::Interface& from = *interfaces.at(route.from);
    const auto latency_ms =
        static_cast<std::uint16_t>(route.latency.value_or(Duration{}) / std::chrono::milliseconds(1));
    const RoutePolicy policy{route.idle,
                             route.replies,
                             route.dscp,
                             route.fragment,
                             route.protect,
                             latency_ms,
                             rate_limit_of(route, name),
                             traffic[name],
                             from.hears_group(),
                             route.protocol == config::RouteProtocol::dns,
                             route.tcp,
                             limits_of(route, name)};
    Entry& entry = routes_.emplace_back(Entry{policy, {}, from.listen.ports.first, route.replying().size() > 1});
    for (const std::string& to : route.to) entry.networks.push_back(network_id(to));

    Ingress& ingress = ingresses_[drivers.at(route.from).driver];
    ingress.listen = from.listen;
    if (!route.server_name.empty()) has_server_names_ = ingress.has_server_names = true;
    if (!policy.rate_limit) continue;
    ingress.source_bits = {std::max(ingress.source_bits.ipv4, policy.rate_limit->source_bits.ipv4),
                           std::max(ingress.source_bits.ipv6, policy.rate_limit->source_bits.ipv6)};
    ingress.burst += policy.rate_limit->count;
    ingress.per_second += policy.rate_limit->count / std::chrono::duration<double>(policy.rate_limit->period).count();
  }
  index(config, drivers);
}

void RouteMatcher::index(const config::Config& config, const InterfaceHandles& drivers) {
  const auto ingress_for = [&](const config::Route& route) -> Ingress& {
    return ingresses_[drivers.at(route.from).driver];
  };
  const auto has_names = [&](const config::Route& route) { return ingress_for(route).has_server_names; };
  for (const RouteGroup& group : group_by_from(config.routes)) {
    const config::WrittenRoute from = group.front();
    const auto shared =
        std::make_shared<const RouteIndex>(group, config.routes, std::any_of(from.begin(), from.end(), has_names));
    for (RouteNumber item = 0; const config::Route& route : from) ingress_for(route).routes.add_routes(shared, item++);
  }
  for (const RouteGroup& group : group_by_from(config.bans)) {
    const auto shared = std::make_shared<const RouteIndex>(group, config.bans, false);
    for (const config::Route& ban : group.front()) ingress_for(ban).routes.add_bans(shared);
  }
}

void RouteMatcher::heed(const Bans& by_command) {
  for (auto& [driver, ingress] : ingresses_) ingress.routes.heed(by_command);
}

bool RouteMatcher::denies(const Ip& client) const {
  return std::any_of(ingresses_.begin(), ingresses_.end(), [&](const auto& entry) {
    return entry.second.routes.has_ban_on(client) && !entry.second.routes.match(client, {});
  });
}

std::optional<Prefix> RouteMatcher::denied_prefix(const Ip& client) const {
  for (const auto& [driver, ingress] : ingresses_) {
    const std::optional<RouteIndex::Match> ban = ingress.routes.ban_on(client);
    if (ban && !ingress.routes.match(client, {})) return Prefix::around(client, static_cast<unsigned>(ban->length));
  }
  return std::nullopt;
}

bool RouteMatcher::has_ban_on(const Flow& flow) const {
  const auto ingress = ingresses_.find(flow.driver);
  return ingress != ingresses_.end() && ingress->second.routes.has_ban_on(flow.client.ip);
}

std::optional<RouteIndex::Match> RouteMatcher::ban_on(const Flow& flow) const {
  const auto ingress = ingresses_.find(flow.driver);
  return ingress != ingresses_.end() ? ingress->second.routes.ban_on(flow.client.ip) : std::nullopt;
}

const RouteMatcher::Ingress* RouteMatcher::ingress_of(const Flow& flow) const {
  const auto ingress = ingresses_.find(flow.driver);
  if (ingress == ingresses_.end()) return nullptr;
  const HostPorts& listen = ingress->second.listen;
  return listen.ip.serves(flow.local.ip) && listen.ports.contains(flow.local.port) ? &ingress->second : nullptr;
}

const RouteMatcher::Entry* RouteMatcher::match(const Flow& flow, const ServerName& name, CurrentTargets current) const {
  const Ingress* ingress = ingress_of(flow);
  if (ingress == nullptr) return nullptr;
  std::optional<RouteNumber> number;
  // A flow whose name nobody has seen stays with its network, for as long as some name would lead it there.
  if (ingress->has_server_names && !name && !current.empty())
    number = ingress->routes.route_to(flow.client.ip, current.front()->network);
  if (!number) number = ingress->routes.match(flow.client.ip, name ? std::string_view(*name) : std::string_view());
  return number ? &routes_[*number] : nullptr;
}

bool RouteMatcher::depends_on_name(const Flow& flow) const {
  const Ingress* ingress = has_server_names_ ? ingress_of(flow) : nullptr;
  return ingress != nullptr && ingress->has_server_names && ingress->routes.depends_on_name(flow.client.ip);
}

std::optional<RateLimit> RouteMatcher::limit_of_all_names(const Flow& flow) const {
  const Ingress* ingress = ingress_of(flow);
  if (ingress == nullptr || ingress->burst == 0 || ingress->routes.has_unlimited_route(flow.client.ip))
    return std::nullopt;
  const double burst = std::min<double>(ingress->burst, UINT32_MAX);
  const std::chrono::duration<double> period(burst / ingress->per_second);
  return RateLimit{std::chrono::ceil<Duration>(period), static_cast<std::uint32_t>(burst), 0, ingress->source_bits};
}

}  // namespace mesagate
