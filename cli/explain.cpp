#include "cli/explain.hpp"

#include <iostream>

#include "cli/cells.hpp"
#include "config/load.hpp"
#include "daemon/admin/status_json.hpp"
#include "router/router.hpp"

namespace mesagate::client {
namespace {

Json ask_for_explanation(const Query& query, const ExplainRequest& request) {
  const Question question = Question::parse(request.client, request.listener, request.server_name);
  if (request.file) {
    Log unheard([](std::string_view /*line*/) {});  // the answer names the hosts that have no address
    auto config = std::make_shared<const config::Config>(config::load_file(*request.file));
    return Json::parse(explanation_json(Router::explain(std::move(config), question, unheard)));
  }
  const std::string name = question.server_name ? "&server_name=" + percent_encoded(*question.server_name) : "";
  return fetch(query.admin,
               fmt::format("/explain?client={}&listener={}{}", percent_encoded(request.client),
                           percent_encoded(request.listener), name),
               "outcome");
}

void print_fact(std::string_view label, std::string_view text) { std::cout << fmt::format("{:<10} {}\n", label, text); }

void print_rule(std::string_view label, const Json& rule) {
  if (rule.is_null()) return;
  std::string text = "source " + cell(rule.at("source"));
  if (!rule.at("source_file").is_null()) text += " in " + cell(rule.at("source_file"));
  text += server_name_of(rule);
  if (!rule.at("file").is_null()) text += fmt::format(", at {}:{}", cell(rule.at("file")), cell(rule.at("line")));
  print_fact(label, text);
}

void print_way(std::string_view label, const Json& way) {
  std::vector<std::string> parts;
  const std::string hosts = joined(way.at("hosts"), cell);
  if (!way.at("network").is_null() && way.at("network") != hosts) parts.push_back("network " + cell(way.at("network")));
  if (!hosts.empty()) parts.push_back((way.at("hosts").size() > 1 ? "hosts " : "host ") + hosts);
  if (!way.at("gateway").is_null()) parts.push_back("at gateway " + cell(way.at("gateway")));
  if (way.at("next_hop") != way.at("gateway") && !way.at("next_hop").is_null())
    parts.push_back("through " + cell(way.at("next_hop")));
  if (!way.at("reason").is_null()) parts.push_back("dropped as " + cell(way.at("reason")));
  print_fact(label, joined(parts, cell));
  print_fact("  because", cell(way.at("detail")));
}

}  // namespace

void show_explanation(const Query& query, const ExplainRequest& request) {
  const Json answer = ask_for_explanation(query, request);
  if (query.json) return print_json(answer);
  const std::string reason = answer.at("reason").is_null() ? "" : " as " + cell(answer.at("reason"));
  std::cout << fmt::format("{} to {}: {}{}\n\n", cell(answer.at("client")), cell(answer.at("local")),
                           cell(answer.at("outcome")), reason);
  print_fact("interface", cell(answer.at("interface")));
  print_rule("route", answer.at("route"));
  print_rule("ban", answer.at("ban"));
  for (const Json& way : answer.at("to")) print_way(way.at("copy").get<bool>() ? "copies" : "datagrams", way);
  if (!answer.at("tcp").is_null()) print_way("tcp", answer.at("tcp"));
  for (const auto& limit : answer.at("limits").items())
    print_fact("limit", printable(limit.key()) + ": " + cell(limit.value()));
  if (!answer.at("sessions").is_null()) print_fact("sessions", cell(answer.at("sessions")) + " on all listeners");
  for (const Json& note : answer.at("notes")) print_fact("note", cell(note));
}

}  // namespace mesagate::client
