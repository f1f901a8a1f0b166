#include "daemon/control/client_commands.hpp"

#include <fmt/ranges.h>

#include <set>

#include "base/client_filter.hpp"
#include "config/written_routes.hpp"

namespace mesagate::control {
namespace {

/// The first few sources of routes that lie inside a ban, and so win against it.
std::vector<std::string> exceptions_to(const Prefix& banned, Gateway& gateway) {
  constexpr std::size_t kMostExceptions = 10;
  if (ClientFilter{banned}.is_one_address()) return {};
  std::set<std::string> found;
  const auto consider = [&](const Prefix& source) {
    if (found.size() == kMostExceptions || source.length <= banned.length || !banned.contains(source.first)) return;
    if (!gateway.router.table().enter()->bans().has(source)) found.insert(source.to_string());
  };
  const auto running = gateway.config();
  for (const config::WrittenRoute written : config::as_written(running->routes)) {
    const config::Route& route = written.front();
    for (const Prefix& source : route.source) consider(source);
    for (const config::SourceFile& file : route.source_files) {
      for (const Prefix& source : file.prefixes->inside(banned, kMostExceptions)) consider(source);
    }
  }
  return {found.begin(), found.end()};
}

/// What denies the first address of a prefix that has no ban of its own, in words.
std::vector<std::string> other_bans_on(const Prefix& prefix, Router& router) {
  std::vector<std::string> others;
  auto table = router.table().enter();
  if (!table->routes().denies(prefix.first)) return others;
  if (const std::optional<Prefix> other = table->bans().longest_match(prefix.first))
    others.push_back(fmt::format("the ban on {} still holds", other->to_string()));
  if (const std::optional<Prefix> denied = table->routes().denied_prefix(prefix.first))
    others.push_back(fmt::format("the config still denies {}", denied->to_string()));
  return others;
}

}  // namespace

// New flows are refused first, so that none begins behind the search for the running ones.
Json ban_clients(Gateway& gateway, Request& request) {
  const Prefix prefix = parse_prefix(request.text("prefix"));
  std::optional<Duration> time;
  if (const auto text = request.optional_text("for")) time = parse_duration(*text, Ban::kShortest, Ban::kLongest);

  const bool is_new = gateway.router.ban({prefix, time ? Clock::now() + *time : Ban::kNever});
  const std::size_t sessions = gateway.lanes.apply_ban(prefix);
  const std::size_t connections = gateway.tcp_server.apply_ban(prefix);
  gateway.log.info("banned {} by command{}", prefix.to_string(), time ? " for " + format_duration(*time) : "");

  const std::vector<std::string> exceptions = exceptions_to(prefix, gateway);
  Json answer{{"prefix", prefix.to_string()}, {"for", time ? Json(format_duration(*time)) : Json()},
              {"replaced", !is_new},          {"sessions", sessions},
              {"connections", connections},   {"exceptions", exceptions}};
  if (!exceptions.empty()) {
    answer["warnings"].push_back(
        fmt::format("routes with a longer prefix still let in clients from {}", fmt::join(exceptions, ", ")));
  }
  return answer;
}

Json unban_clients(Gateway& gateway, Request& request) {
  const Prefix prefix = parse_prefix(request.text("prefix"));
  const bool changed = gateway.router.unban(prefix);
  if (changed) gateway.log.info("lifted the ban on {} by command", prefix.to_string());

  const std::vector<std::string> others = other_bans_on(prefix, gateway.router);
  Json answer{{"prefix", prefix.to_string()}, {"changed", changed}, {"still_denied", !others.empty()}};
  if (changed) {
    answer["warnings"] = others;
  } else if (!others.empty()) {
    answer.update(failure(
        {fmt::format("{} was not banned by command, and {}", prefix.to_string(), fmt::join(others, ", and "))}));
  }
  return answer;
}

Json list_bans(Gateway& gateway, Request& request) {
  constexpr std::size_t kBansInPage = 256;
  std::optional<Prefix> after;
  if (const auto text = request.optional_text("after")) after = parse_prefix(*text);
  const std::vector<Ban> page = gateway.router.table().enter()->bans().list(kBansInPage, after);
  Json bans = Json::array();
  for (const Ban& ban : page) {
    const auto left = ban.time_left(Clock::now());
    bans.push_back({{"prefix", ban.prefix.to_string()}, {"left_s", left ? Json(left->count()) : Json()}});
  }
  return {{"bans", bans}};
}

Json close_clients(Gateway& gateway, Request& request) {
  const ClientFilter clients = ClientFilter::parse(request.text("client"));
  const std::size_t sessions = gateway.lanes.close(clients);
  const std::size_t connections = gateway.tcp_server.close(clients);
  if (sessions + connections != 0) gateway.log.info("closed the flows of {} by command", clients.to_string());
  return {{"client", clients.to_string()}, {"sessions", sessions}, {"connections", connections}};
}

}  // namespace mesagate::control
