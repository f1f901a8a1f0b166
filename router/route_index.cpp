#include "router/route_index.hpp"

namespace mesagate {
namespace {

// Besides names and wildcards, an index has these patterns, which no config can give.
constexpr std::string_view kNoName;           // the routes without `server_name`
constexpr std::string_view kAnyName = "?";    // all routes with one
constexpr std::string_view kUnlimited = "!";  // all routes without `rate_limit`

constexpr unsigned kLengthBits = 8;
/// With more combinations of name and source than this, a route gets a table of its own.
constexpr std::size_t kMostCombinations = 64;

using ListedPrefixes = std::vector<std::pair<Prefix, PrefixTable::Value>>;

void list_sources(const config::Route& route, RouteNumber number, ListedPrefixes& into) {
  for (const Prefix& prefix : route.source) into.emplace_back(prefix, number << kLengthBits | prefix.length);
}

}  // namespace

std::vector<RouteGroup> group_by_from(std::span<const config::Route> routes) {
  std::map<std::vector<std::string_view>, std::size_t> places;
  std::vector<RouteGroup> groups;
  for (const config::WrittenRoute written : config::as_written(routes)) {
    std::vector<std::string_view> from;
    for (const config::Route& route : written) from.emplace_back(route.from);
    const auto [place, is_new] = places.try_emplace(std::move(from), groups.size());
    if (is_new) groups.emplace_back();
    groups[place->second].push_back(written);
  }
  return groups;
}

RouteIndex::RouteIndex(const RouteGroup& group, std::span<const config::Route> all, bool for_names) {
  std::map<Sources*, ListedPrefixes> listed;
  for (const config::WrittenRoute written : group) {
    const config::Route& route = written.front();
    const auto number = static_cast<RouteNumber>(&route - all.data());
    const auto add_files = [&](Sources& sources) {
      for (const config::SourceFile& file : route.source_files) sources.files.emplace_back(file.prefixes, number);
    };
    const auto add_to = [&](std::string_view pattern) {
      Sources& sources = by_pattern_[std::string(pattern)];
      if (route.takes_anyone()) sources.anyone = number;
      add_files(sources);
      list_sources(route, number, listed[&sources]);
    };
    const std::size_t names = route.server_name.size();
    if (names > 1 && route.source.size() > 1 && names * route.source.size() > kMostCombinations) {
      ListedPrefixes own;
      list_sources(route, number, own);
      const auto table = std::make_shared<const PrefixTable>(std::move(own));
      for (const std::string& name : route.server_name) {
        by_pattern_[name].shared.push_back(table);
        add_files(by_pattern_[name]);
      }
    } else {
      std::for_each(route.server_name.begin(), route.server_name.end(), add_to);
    }
    add_to(names == 0 ? kNoName : kAnyName);
    if (!for_names) continue;
    if (!route.rate_limit) add_to(kUnlimited);
    by_network_[network_id(route.to.front())].emplace_back(number, route.server_name);
  }
  for (auto& [sources, prefixes] : listed) sources->prefixes = PrefixTable(std::move(prefixes));
}

std::optional<RouteIndex::Match> RouteIndex::Sources::find(const Ip& client) const {
  std::optional<Match> best;
  if (anyone) best = Match{*anyone, -1};
  const auto consider = [&](const PrefixTable& table) {
    const std::optional<PrefixTable::Value> value = table.longest_match(client);
    if (!value) return;
    const Match match{*value >> kLengthBits, static_cast<std::uint8_t>(*value)};
    if (!best || match.length > best->length) best = match;
  };
  consider(prefixes);
  for (const auto& table : shared) consider(*table);
  for (const auto& [list, route] : files) {
    const std::optional<unsigned> length = list->longest_match(client);
    if (!length) continue;
    const Match match{route, static_cast<int>(*length), true};
    if (!best || match.beats(*best)) best = match;
  }
  return best;
}

std::optional<RouteIndex::Match> RouteIndex::find(const Ip& client, std::string_view pattern) const {
  const auto sources = by_pattern_.find(pattern);
  return sources == by_pattern_.end() ? std::nullopt : sources->second.find(client);
}

std::span<const RouteIndex::NamesOfRoute> RouteIndex::leading_to(NetworkId network) const {
  const auto routes = by_network_.find(network);
  if (routes == by_network_.end()) return {};
  return routes->second;
}

std::optional<RouteIndex::Match> InterfaceRoutes::find(const std::vector<Part>& parts, const Ip& client,
                                                       std::string_view pattern, int beaten) {
  std::optional<RouteIndex::Match> best;
  for (const Part& part : parts) {
    auto match = part.index->find(client, pattern);
    if (!match || match->length <= beaten) continue;
    match->route += part.item;
    if (!best || match->beats(*best)) best = match;
  }
  return best;
}

int InterfaceRoutes::ban_length(const Ip& client) const {
  const auto ban = find(bans_, client, kNoName, kNoBan);
  const int length = ban ? ban->length : kNoBan;
  if (bans_by_command_ == nullptr || bans_by_command_->empty()) return length;
  const std::optional<Prefix> by_command = bans_by_command_->longest_match(client);
  return by_command ? std::max(length, static_cast<int>(by_command->length)) : length;
}

std::optional<RouteNumber> InterfaceRoutes::match(const Ip& client, std::string_view name) const {
  std::optional<RouteNumber> best;
  int beaten = ban_length(client);
  const auto consider = [&](std::string_view pattern) {
    const auto match = find(routes_, client, pattern, beaten);
    if (!match) return;
    best = match->route;
    beaten = match->length;
  };
  if (!name.empty()) consider(name);
  for (std::size_t dot = name.find('.'); dot != std::string_view::npos; dot = name.find('.', dot + 1))
    consider(std::string("*").append(name.substr(dot)));
  consider(kNoName);
  return best;
}

bool InterfaceRoutes::depends_on_name(const Ip& client) const {
  const auto named = find(routes_, client, kAnyName, ban_length(client));
  return named && !find(routes_, client, kNoName, named->length);
}

bool InterfaceRoutes::has_unlimited_route(const Ip& client) const {
  return find(routes_, client, kUnlimited, ban_length(client)).has_value();
}

// A pattern matches itself, so it can stand in for the name.
std::optional<RouteNumber> InterfaceRoutes::route_to(const Ip& client, NetworkId network) const {
  for (const Part& part : routes_) {
    for (const auto& [first, names] : part.index->leading_to(network)) {
      const RouteNumber route = first + part.item;
      const auto leads_there = [&](std::string_view name) { return match(client, name) == route; };
      if (names.empty() ? leads_there(kNoName) : std::any_of(names.begin(), names.end(), leads_there)) return route;
    }
  }
  return std::nullopt;
}

}  // namespace mesagate
