// The commands that print once.
#include <iostream>

#include "cli/cells.hpp"
#include "cli/commands.hpp"
#include "cli/text_table.hpp"

namespace mesagate::client {
namespace {

template <class RowOf>
void print_table(Row headings, const Json& items, RowOf row_of) {
  std::vector<Row> rows;
  for (const Json& item : items) rows.push_back(row_of(item));
  std::cout << text_table(std::move(headings), std::move(rows));
}

/// Makes a row of these fields.
auto fields(std::vector<const char*> keys) {
  return [keys = std::move(keys)](const Json& item) {
    Row cells(keys.size());
    std::transform(keys.begin(), keys.end(), cells.begin(), [&](const char* key) { return cell(item.at(key)); });
    return cells;
  };
}

/// Only for links that have several.
void print_paths(const Json& links) {
  Json rows = Json::array();
  for (const Json& link : links) {
    const Json paths = link.value("paths", Json::array());
    for (Json path : paths) {
      path["neighbour"] = link.at("neighbour");
      path["role"] = path.at("standby").get<bool>() ? "standby" : "spare";
      if (path.at("active").get<bool>()) path["role"] = "active";
      if (paths.size() > 1) rows.push_back(std::move(path));
    }
  }
  print_table(
      {"PATH TO", "ADDRESS", "UPLINK", "STATE", "ROLE", ">RTT", ">LOSS OUT/IN", ">MTU", ">PAYLOAD", ">RATE", ">QUEUE"},
      rows, [](const Json& path) {
        auto cells = fields({"neighbour", "address", "uplink", "state", "role"})(path);
        cells.insert(cells.end(), {round_trip_of(path), loss_of(path), mtu_of(path)});
        std::ranges::move(line_cells(path), std::back_inserter(cells));
        return cells;
      });
}

void print_links(const Json& status) {
  print_table(
      {"NEIGHBOUR", "ADDRESS", "INTERFACE", "STATE", ">COST", ">OUT", ">IN", ">RTT", ">LOSS OUT/IN", ">MTU", ">PATHS",
       ">PAYLOAD", ">RATE", ">QUEUE"},
      status.at("links"), [](const Json& link) {
        auto cells = fields({"neighbour", "address", "interface", "state", "cost", "packets_out", "packets_in"})(link);
        cells.insert(cells.end(), {round_trip_of(link), loss_of(link), mtu_of(link), paths_of(link)});
        std::ranges::move(line_cells(link), std::back_inserter(cells));
        return cells;
      });
  print_paths(status.at("links"));
  for (const Json& link : status.at("links")) {
    for (const Json& refusal : link.value("refusals", Json::array())) std::cout << '\n' << cell(refusal) << ".\n";
    const std::string lacks = joined(link.value("lacks", Json::array()), cell);
    if (lacks.empty()) continue;
    std::cout << fmt::format("\nThe link to {} speaks protocol version {}, and so lacks: {}.\n",
                             cell(link.at("neighbour")), cell(link.at("version")), lacks);
  }
  print_table({"REFUSED KEY", "CALLS ITSELF", "ADDRESS", "INTERFACE", "BECAUSE"},
              status.value("refused_keys", Json::array()), fields({"key", "name", "address", "interface", "reason"}));
  for (const Json& name : status.at("name_conflicts")) {
    std::cout << fmt::format("\nTwo gateways have the same name, '{}'. Give each its own 'name'.\n", cell(name));
  }
}

// A daemon of an earlier release has none of these fields.
void print_config_state(const Json& status) {
  if (status.contains("config_hash")) std::cout << fmt::format("config {}\n", cell(status.at("config_hash")));
  for (const std::string kind : {"reload", "upgrade"}) {
    const Json failed = status.value("last_failed_" + kind, Json());
    if (failed.is_null() || failed.at("latest") == false) continue;
    std::cout << fmt::format("\nThe last {} failed, {} ago:\n", kind, age_of(failed.at("age_s").get<std::uint64_t>()));
    for (const Json& error : failed.at("errors")) std::cout << "  " << cell(error) << '\n';
  }
}

/// One row for each reason that has a count, since scripts read the first two columns. `unit` is the field with a
/// source's count. An older daemon names no sources.
void print_drops(Row headings, const Json& counts, const Json& sources, const char* unit) {
  constexpr std::size_t kForEachReason = 3;
  const auto ago = [](const Json& seconds) { return age_of(seconds.get<std::uint64_t>()) + " ago"; };
  headings.insert(headings.end(), {"MOST FROM", ">AT LEAST", ">SINCE", ">LAST", ">ALSO FROM"});
  std::vector<Row> rows;
  for (const auto& count : counts.items()) {
    Row& row = rows.emplace_back(Row{printable(count.key()), cell(count.value())});
    const Json most = sources.value(count.key(), Json::array());
    if (!most.empty()) {
      const Json& first = most.front();
      row.insert(row.end(), {cell(first.at("source")), cell(first.at(unit)), ago(first.at("first_s_ago")),
                             ago(first.at("last_s_ago"))});
    }
    Json others = Json::array();
    for (std::size_t rank = 1; rank < std::min(kForEachReason, most.size()); ++rank)
      others.push_back(most.at(rank).at("source"));
    if (!others.empty()) row.push_back(joined(others, cell));
    row.resize(headings.size(), "-");
  }
  std::cout << text_table(std::move(headings), std::move(rows));
}

void print_drops(const Json& status) {
  print_drops({"DROPPED FOR", ">PACKETS"}, status.at("packets").at("dropped"),
              status.value("most_dropped", Json::object()), "packets");
  const Json sources = status.value("most_refused", Json::object());
  Json counts = Json::object();
  for (const auto& reason : sources.items())
    counts[reason.key()] = status.at("tcp").at("clients").value(reason.key(), Json());
  print_drops({"REFUSED FOR", ">CONNECTIONS"}, counts, sources, "connections");
}

/// A daemon of an earlier release has neither.
void print_bans_and_drains(const Json& status) {
  constexpr std::size_t kMostRows = 20;
  const auto print_first = [](Row headings, Json items, std::size_t count, const auto& row_of) {
    if (items.size() > kMostRows) items.erase(items.begin() + kMostRows, items.end());
    print_table(std::move(headings), items, row_of);
    if (count > items.size()) std::cout << fmt::format("and {} more\n", count - items.size());
  };
  const Json drains = status.value("drains", Json::array());
  print_first({"DRAINED BY COMMAND", "NETWORK"}, drains, drains.size(), fields({"host", "network"}));
  const Json bans = status.value("bans", Json::object());
  print_first({"BANNED BY COMMAND", ">TIME LEFT"}, bans.value("list", Json::array()), bans.value("count", 0U),
              [](const Json& ban) {
                const Json& left = ban.at("left_s");
                return Row{cell(ban.at("prefix")), left.is_null() ? "-" : age_of(left.get<std::uint64_t>())};
              });
}

std::string describe_target(const Json& target) {
  if (!target.at("gateway").is_null()) return cell(target.at("network")) + " at " + cell(target.at("gateway"));
  if (target.at("host") == target.at("network")) return cell(target.at("host"));
  return cell(target.at("network")) + " " + cell(target.at("host"));
}

}  // namespace

void show_status(const Query& query) {
  const Json status = fetch_status(query.admin);
  if (query.json) return print_json(status);
  const Json& packets = status.at("packets");
  std::cout << headline_of(status)
            << fmt::format("received {}  copied {}  forwarded {}  queued {}  dropped {}  lost in kernel {}\n",
                           cell(packets.at("received")), cell(packets.at("copied")), cell(packets.at("forwarded")),
                           cell(packets.at("queued")), all_dropped(packets), cell(packets.at("lost_in_kernel")));
  if (packets.value("offloaded", Json(0)) != 0)
    std::cout << fmt::format("offloaded {}\n", cell(packets.at("offloaded")));
  std::cout << tcp_line_of(status);
  print_config_state(status);
  print_drops(status);
  print_table({"INTERFACE", "TYPE", "LISTEN", ">RECEIVED", ">FORWARDED", ">LOST IN KERNEL"}, status.at("interfaces"),
              [](Json one) {
                one.update(Json(one.at("packets")));
                return fields({"name", "type", "listen", "received", "forwarded", "lost_in_kernel"})(one);
              });
  for (const Json& one : status.at("interfaces")) {
    const Json awaited = one.value("waiting_for", Json());
    if (!awaited.is_null()) std::cout << fmt::format("\n{} waits for {}.\n", cell(one.at("name")), cell(awaited));
  }
  print_table({"FROM", "SOURCE", "TO", ">REQUESTS", ">REPLIES"}, status.at("forwarding"), [](Json route) {
    route["to"] = joined(route.at("to"), cell);
    route["source"] = sources_of(route) + server_name_of(route);
    return fields({"from", "source", "to", "packets_out", "packets_in"})(route);
  });
  print_table({"NETWORK", "HOST", "HEALTH", ">SESSIONS", ">REQUESTS", ">REPLIES"}, status.at("hosts"), [](Json host) {
    host["health"] = health_of(host);
    return fields({"network", "host", "health", "sessions", "packets_out", "packets_in"})(host);
  });
  print_bans_and_drains(status);
  print_links(status);
}

void show_routes(const Query& query) {
  const Json status = fetch_status(query.admin);
  if (query.json) {
    Json part;
    for (const char* key : {"routes", "unreachable", "gateways", "links", "name_conflicts"}) part[key] = status.at(key);
    return print_json(part);
  }
  std::cout << headline_of(status);
  print_table({"NETWORK", "GATEWAY", "NEXT HOP", ">METRIC", "ALSO AT"}, status.at("routes"), [](Json route) {
    route["also"] = joined(route.at("alternatives"), [](const Json& path) {
      return fmt::format("{} ({})", cell(path.at("gateway")), cell(path.at("metric")));
    });
    return fields({"network", "gateway", "next_hop", "metric", "also"})(route);
  });
  print_table({"UNREACHABLE", "BECAUSE"}, status.at("unreachable"), fields({"network", "reason"}));
  print_table({"GATEWAY", "NEXT HOP", "INTERFACE", ">METRIC"}, status.at("gateways"),
              fields({"gateway", "next_hop", "interface", "metric"}));
  print_links(status);
}

void show_sessions(const Query& query, std::size_t limit, const std::optional<ClientFilter>& clients) {
  const std::string filter = clients ? "&client=" + percent_encoded(clients->to_string()) : "";
  const Json page = fetch(query.admin, fmt::format("/sessions?limit={}{}", limit, filter), "sessions");
  // An older daemon ignores the parameter, and lists all clients.
  if (clients && !page.contains("client")) throw std::runtime_error("the daemon is too old for --client; upgrade it");
  if (query.json) return print_json(page);
  const std::size_t shown = page.at("sessions").size();
  std::cout << fmt::format(
      "sessions {}{}\n", cell(page.at("total")),
      shown == limit && page.at("total") > shown ? fmt::format(", of which --limit shows {}", shown) : "");
  // The column is left out for a gateway that offloads nothing, or is too old to say.
  const bool offloads = std::any_of(page.at("sessions").begin(), page.at("sessions").end(), [](const Json& session) {
    return session.value("not_offloaded_because", Json("off")) != "off";
  });
  const auto is_tcp = [](const Json& session) { return session.value("transport", Json()) == "tcp"; };
  const bool has_tcp = std::any_of(page.at("sessions").begin(), page.at("sessions").end(), is_tcp);
  Row headings{"CLIENT", "LOCAL", "THROUGH", "TO", ">SILENT"};
  if (offloads) headings.emplace_back("OFFLOADED");
  if (has_tcp) headings.emplace_back("TRANSPORT");
  print_table(headings, page.at("sessions"), [&](Json session) {
    if (!session.at("origin").is_null()) session["interface"] = "gateway " + cell(session.at("origin"));
    session["to"] = joined(session.at("to"), describe_target);
    session["silent"] = fmt::format("{:.1f} s", session.at("silent_ms").get<double>() / 1000);
    auto cells = fields({"client", "local", "interface", "to", "silent"})(session);
    if (offloads)
      cells.push_back(session.at("offloaded") == true ? "yes" : "no: " + cell(session.at("not_offloaded_because")));
    if (has_tcp) cells.emplace_back(is_tcp(session) ? "tcp" : "udp");
    return cells;
  });
}

void show_trace(const Query& query, const std::string& network) {
  Json trace = fetch(query.admin, "/trace?network=" + percent_encoded(network), "hops");
  if (!query.json && !trace.at("exit").is_null()) {
    std::cout << fmt::format("{} is at {}\n", printable(network), cell(trace.at("exit")));
    int number = 0;
    print_table({">HOP", "GATEWAY", ">ROUND TRIP"}, trace.at("hops"), [&](const Json& hop) {
      return std::vector{std::to_string(++number), cell(hop.at("gateway")), round_trip_of(hop)};
    });
  }
  if (!trace.at("reason").is_null()) {
    trace["ok"] = false;
    trace["errors"].push_back(fmt::format("cannot reach {}: {}", printable(network), cell(trace.at("reason"))));
    throw Refusal(trace);
  }
  if (query.json) print_json(trace);
}

}  // namespace mesagate::client
