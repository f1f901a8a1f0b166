#include "cli/traffic_commands.hpp"

#include <iostream>
#include <thread>

#include "base/client_filter.hpp"
#include "cli/cells.hpp"
#include "cli/control_client.hpp"
#include "cli/options.hpp"
#include "router/bans.hpp"

namespace mesagate::client {
namespace {

struct TrafficArguments {
  std::string clients;
  std::string network;
  std::string host;
  std::string time;  // of --for or --timeout, as it was written
  Clock::time_point deadline = Clock::time_point::max();
  bool wait = false;
};

std::string so_many(std::uint64_t count, std::string_view thing) {
  return fmt::format("{} {}{}", count, thing, count == 1 ? "" : "s");
}

std::string ended_flows_in(const Json& answer) {
  return so_many(answer.at("sessions").get<std::uint64_t>(), "session") + " and " +
         so_many(answer.at("connections").get<std::uint64_t>(), "TCP connection");
}

// The arguments are parsed here too, so that bad usage is told from a failure.
void request_ban(const Control& control, const TrafficArguments& given) {
  const bool has_time = !given.time.empty();
  Json request{{"command", "ban"}, {"prefix", parse_prefix(given.clients).to_string()}};
  if (has_time) request["for"] = given.time;
  const Json answer = ask(control, request);
  print_answer(control, answer,
               fmt::format("banned {}{}{}, and ended {}", cell(answer.at("prefix")),
                           answer.at("replaced") == true ? " anew" : "", has_time ? " for " + given.time : "",
                           ended_flows_in(answer)));
}

void request_unban(const Control& control, const TrafficArguments& given) {
  const std::string prefix = parse_prefix(given.clients).to_string();
  const Json answer = ask(control, {{"command", "unban"}, {"prefix", prefix}});
  print_answer(control, answer,
               answer.at("changed") == true ? "lifted the ban on " + prefix : prefix + " was not banned by command");
}

void request_bans(const Control& control) {
  Json all = Json::array();
  for (;;) {
    const Json after = all.empty() ? Json() : all.back().at("prefix");
    const Json page = ask(control, {{"command", "bans"}, {"after", after}}).at("bans");
    if (page.empty()) break;
    all.insert(all.end(), page.begin(), page.end());
  }
  if (control.json) return print_answer(control, {{"ok", true}, {"bans", all}}, "");
  for (const Json& ban : all) {
    const Json& left = ban.at("left_s");
    std::cout << cell(ban.at("prefix")) << (left.is_null() ? "" : " " + cell(left) + "s") << '\n';
  }
}

void request_close(const Control& control, const TrafficArguments& given) {
  const std::string clients = ClientFilter::parse(given.clients).to_string();
  const Json answer = ask(control, {{"command", "close"}, {"client", clients}});
  print_answer(control, answer, fmt::format("closed {} of {}", ended_flows_in(answer), clients));
}

Json ask_about_hosts(const Control& control, const char* command, const TrafficArguments& given) {
  return ask(control, {{"command", command}, {"network", given.network}, {"host", given.host}});
}

/// Prints the answer with --json, and otherwise a line for each host.
void print_hosts(const Control& control, const TrafficArguments& given, const Json& answer,
                 const std::function<std::string(const Json& host)>& state_of) {
  if (control.json || answer.at("hosts").empty())
    return print_answer(control, answer, fmt::format("done; the DNS gives no host for {} just now", given.host));
  for (const Json& host : answer.at("hosts"))
    std::cout << fmt::format("{} of {} {}\n", cell(host.at("host")), printable(given.network), state_of(host));
  std::cout.flush();
}

std::string load_of(const Json& host) {
  const auto queries = host.at("open_queries").get<std::uint64_t>();
  const std::string sessions = so_many(host.at("sessions").get<std::uint64_t>(), "session");
  return queries == 0 ? sessions
                      : fmt::format("{} and {} open {}", sessions, queries, queries == 1 ? "query" : "queries");
}

Json ask_for_drain_state(const Control& control, const TrafficArguments& given) {
  try {
    return ask_about_hosts(control, "drain-state", given);
  } catch (const Refusal&) {
    throw;
  } catch (const std::runtime_error&) {
    return ask_about_hosts(control, "drain-state", given);  // an upgrade may cut one request off
  }
}

// Asking again and again keeps nothing in the daemon that a reload or an upgrade would have to carry.
Json await_empty_hosts(const Control& control, const TrafficArguments& given) {
  constexpr std::chrono::milliseconds kPollPeriod{100};
  for (;; std::this_thread::sleep_for(kPollPeriod)) {
    Json hosts = ask_for_drain_state(control, given).at("hosts");
    for (const Json& host : hosts) {
      if (host.at("by_command") == false)
        throw std::runtime_error(fmt::format("the drain of {} has been lifted", cell(host.at("host"))));
    }
    const auto busy =
        std::find_if(hosts.begin(), hosts.end(), [](const Json& one) { return one.at("drained") == false; });
    if (busy == hosts.end()) return hosts;
    if (Clock::now() >= given.deadline) {
      throw std::runtime_error(fmt::format("{} still has {} after {}, and keeps draining", cell(busy->at("host")),
                                           load_of(*busy), given.time));
    }
  }
}

void request_drain(const Control& control, const TrafficArguments& given) {
  const auto state_of = [](const Json& host) {
    return host.at("drained") == true ? "is drained" : "is draining, and has " + load_of(host);
  };
  Json answer = ask_about_hosts(control, "drain", given);
  if (!given.wait) return print_hosts(control, given, answer, state_of);
  if (!control.json) print_hosts(control, given, answer, state_of);
  const Json before = std::exchange(answer["hosts"], await_empty_hosts(control, given));
  if (control.json || answer.at("hosts") != before) print_hosts(control, given, answer, state_of);
}

void request_undrain(const Control& control, const TrafficArguments& given) {
  const Json answer = ask_about_hosts(control, "undrain", given);
  print_hosts(control, given, answer, [&](const Json& host) {
    if (answer.at("changed") == false) return "was not drained";
    return host.at("weight") == 0 ? "has no drain of its own any more" : "takes new flows again";
  });
}

}  // namespace

void add_traffic_commands(CLI::App& app) {
  const auto given = std::make_shared<TrafficArguments>();
  CLI::App* ban = app.add_subcommand("ban", "Deny an address or a prefix on every udp interface, and end its flows");
  CLI::App* unban = app.add_subcommand("unban", "Lift a ban that was made by command");
  CLI::App* bans = app.add_subcommand("bans", "List all bans that were made by command");
  CLI::App* drain = app.add_subcommand("drain", "Give a host no new flows");
  CLI::App* undrain = app.add_subcommand("undrain", "Lift a drain that was made by command");
  CLI::App* close = app.add_subcommand("close", "End a client's sessions and TCP connections");
  for (CLI::App* command : {ban, unban})
    command->add_option("PREFIX", given->clients, "As in 192.0.2.1 or 2001:db8::/32")->required();
  for (CLI::App* command : {drain, undrain}) {
    command->add_option("NETWORK", given->network, "The network's name")->required();
    command->add_option("HOST", given->host, "Its name or its address, with or without the port")->required();
  }
  add_parsed_option(*ban, "--for", "TIME", "Lift the ban after this time", [=](const std::string& text) {
    parse_duration(text, Ban::kShortest, Ban::kLongest);
    given->time = text;
  });
  CLI::Option* wait = drain->add_flag("--wait", given->wait, "Return when the host is empty");
  add_parsed_option(*drain, "--timeout", "TIME", "Fail if it is not empty by then", [=](const std::string& text) {
    given->deadline = Clock::now() + parse_duration(text, std::chrono::milliseconds(1), std::chrono::days(365));
    given->time = text;
  })->needs(wait);
  close->add_option("--client", given->clients, "An address, ADDR:PORT or a prefix")->type_name("CLIENT")->required();

  ban->callback([=, control = add_control_options(*ban)] { request_ban(*control, *given); });
  unban->callback([=, control = add_control_options(*unban)] { request_unban(*control, *given); });
  bans->callback([control = add_control_options(*bans)] { request_bans(*control); });
  drain->callback([=, control = add_control_options(*drain)] { request_drain(*control, *given); });
  undrain->callback([=, control = add_control_options(*undrain)] { request_undrain(*control, *given); });
  close->callback([=, control = add_control_options(*close)] { request_close(*control, *given); });
}

}  // namespace mesagate::client
