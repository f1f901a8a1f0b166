#include "config/routes.hpp"

#include <map>
#include <unordered_map>
#include <unordered_set>

namespace mesagate::config {
namespace {

using namespace std::chrono_literals;

/// Names have no colon. Digits and dots alone are a mistaken address rather than an unknown name.
bool looks_like_address(std::string_view text) {
  return text.find(':') != std::string_view::npos || text.find_first_not_of("0123456789.") == std::string_view::npos;
}

template <class Named>
[[noreturn]] void refuse_name(std::string_view kind, std::string_view name, const std::vector<Named>& defined) {
  std::vector<std::string_view> names;
  names.reserve(defined.size());
  for (const Named& one : defined) names.push_back(one.name);
  const auto meant = nearest(name, names);
  throw NotationError(
      meant ? fmt::format("there is no {} '{}'; did you mean '{}'?", kind, name, *meant)
            : fmt::format("there is no {0} '{1}'; define it under '{0}s', or write HOST:PORT", kind, name));
}

std::optional<std::uint8_t> parse_dscp(std::string_view text) {
  if (lower_case(text) == "keep") return std::nullopt;
  try {
    return static_cast<std::uint8_t>(parse_integer(text, 0, 63));
  } catch (const NotationError& error) {
    throw NotationError(fmt::format("{}; 'keep' is allowed too", error.what()));
  }
}

class RouteReader {
 public:
  RouteReader(Config& config, Problems& problems) : config_(config), problems_(problems) {
    for (std::size_t index = 0; index < config.interfaces.size(); ++index) {
      interfaces_.emplace(config.interfaces[index].name, index);
      interfaces_.emplace(config.interfaces[index].listen.to_string(), index);
    }
    for (const Network& network : config.networks) networks_.insert(network.name);
  }

  void read(const Node& node) {
    Route route{.position = node.position};
    Fields fields(node, "a route", problems_);
    if (const Node* from = fields.require("from")) {
      read_scalar(*from, "from", problems_,
                  [&](std::string_view text) { route.from = interface_for(text, from->position).name; });
    }
    const bool sources_read = read_sources(fields, route);
    read_targets(fields, route);
    fields.read_duration("idle", route.idle, 10ms, 30 * 24h);
    fields.read("replies", route.replies,
                [](std::string_view text) { return static_cast<std::uint16_t>(parse_integer(text, 0, 65534)); });
    fields.read("dscp", route.dscp, parse_dscp);
    fields.finish();
    if (!route.from.empty() && sources_read) claim_sources(route);
    config_.routes.push_back(std::move(route));
  }

 private:
  const Interface& interface_for(std::string_view text, Position position) {
    if (const auto known = interfaces_.find(std::string(text)); known != interfaces_.end())
      return config_.interfaces[known->second];
    if (!looks_like_address(text)) refuse_name("interface", text, config_.interfaces);
    const HostPorts listen = single_port(parse_listen(text));
    const auto [entry, fresh] = interfaces_.emplace(listen.to_string(), config_.interfaces.size());
    if (fresh) config_.interfaces.push_back({.name = entry->first, .position = position, .listen = listen});
    return config_.interfaces[entry->second];
  }

  std::string network_for(std::string_view text, Position position) {
    if (networks_.contains(std::string(text))) return std::string(text);
    if (!looks_like_address(text)) refuse_name("network", text, config_.networks);
    const HostPorts address = single_port(parse_destination(text));
    const auto [name, fresh] = networks_.insert(address.to_string());
    if (fresh) config_.networks.push_back({.name = *name, .hosts = {{.address = address, .position = position}}});
    return *name;
  }

  bool read_sources(Fields& fields, Route& route) {
    const Node* given = fields.find("source");
    const auto nodes = fields.list("source");
    if (given != nullptr && nodes.empty()) {
      problems_.add(given->position,
                    "'source' is empty, so the route would match nobody; remove the key to match anyone");
      return false;
    }
    for (const Node* node : nodes) {
      read_scalar(*node, "source", problems_,
                  [&](std::string_view text) { route.source.push_back(parse_prefix(text)); });
    }
    return route.source.size() == nodes.size();
  }

  void read_targets(Fields& fields, Route& route) {
    const Node* to = fields.require("to");
    if (to == nullptr) return;
    read_scalar(*to, "to", problems_,
                [&](std::string_view text) { route.to.push_back(network_for(text, to->position)); });
  }

  void claim_sources(const Route& route) {
    std::vector<std::optional<Prefix>> sources(route.source.begin(), route.source.end());
    if (sources.empty()) sources.emplace_back();
    for (const auto& source : sources) {
      const auto [first, fresh] = claims_.emplace(std::pair(route.from, source), route.position);
      if (fresh) continue;
      problems_.add(route.position, "the route on line {} already takes {} from '{}'; give each route its own 'source'",
                    first->second.line, source ? source->to_string() : "everything", route.from);
    }
  }

  Config& config_;
  Problems& problems_;
  std::unordered_map<std::string, std::size_t> interfaces_;  // by name and by address
  std::unordered_set<std::string> networks_;
  std::map<std::pair<std::string, std::optional<Prefix>>, Position> claims_;
};

}  // namespace

void read_routes(std::span<const Node* const> nodes, Config& config, Problems& problems) {
  RouteReader reader(config, problems);
  for (const Node* node : nodes) reader.read(*node);
}

}  // namespace mesagate::config
