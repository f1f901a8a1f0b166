#include "router/explain/question.hpp"

#include <fmt/ranges.h>

#include "packet/quic/client_hello.hpp"

namespace mesagate {
namespace {

using InterfaceList = std::vector<const config::Interface*>;

std::string names_in(const InterfaceList& interfaces) {
  constexpr std::size_t kMostNames = 20;
  std::vector<std::string> names;
  for (const config::Interface* one : std::span(interfaces).first(std::min(kMostNames, interfaces.size()))) {
    const std::string listen = one->listen.to_string();
    names.push_back(one->name == listen ? listen : fmt::format("{} ({})", one->name, listen));
  }
  if (interfaces.size() > kMostNames) names.emplace_back("...");
  return names.empty() ? "none" : fmt::format("{}", fmt::join(names, ", "));
}

/// Of the interfaces that receive there, those that name the very address come before those with a wildcard.
InterfaceList listening_on(const InterfaceList& all, const Address& local, const Ip& client) {
  InterfaceList exact;
  InterfaceList others;
  for (const config::Interface* one : all) {
    const Ip& bound = one->listen.ip;
    if (!one->listen.ports.contains(local.port)) continue;
    const std::optional<config::Group> group = one->joined_group();
    if (group && group->source && group->source != Ip{client.bytes}) continue;
    if (bound == local.ip || (group && group->ip == local.ip)) {
      exact.push_back(one);
    } else if (local.ip.is_any() ? bound == Ip::any_v6() || bound.is_v4() == client.is_v4() : bound.covers(local.ip)) {
      others.push_back(one);
    }
  }
  return exact.empty() ? others : exact;
}

Listening find_by_name_or_address(const config::Config& config, const Question& question) {
  InterfaceList all;
  for (const config::Interface& one : config.interfaces) {
    if (one.name == question.listener) return {&one, one.listen.address(), one.listen.ports.size() > 1};
    all.push_back(&one);
  }
  if (question.listener.find(':') == std::string::npos)
    throw ParseError("no interface is called '{}'; the interfaces are: {}", question.listener, names_in(all));
  const HostPorts wanted = parse_listen(question.listener);
  const InterfaceList found = listening_on(all, wanted.address(), question.client.prefix.first);
  if (found.empty())
    throw ParseError("no interface listens on {}; the interfaces are: {}", question.listener, names_in(all));
  if (found.size() > 1)
    throw ParseError("{} may mean several interfaces; name one of: {}", question.listener, names_in(found));
  const Ip& ip = wanted.ip.is_any() ? found.front()->listen.ip : wanted.ip;
  return {found.front(), {ip, wanted.ports.first}, wanted.ports.size() > 1};
}

}  // namespace

Question Question::parse(std::string_view client, std::string_view listener, const ServerName& server_name) {
  Question question{ClientFilter::parse(client), std::string(listener)};
  if (!question.client.is_one_address())
    throw ParseError("'{}' is many clients; name one address, with or without a port", client);
  if (!server_name) return question;
  question.server_name = quic::canonical_server_name(*server_name);
  if (question.server_name->empty())
    throw ParseError("'{}' is not a server name such as www.example.net", *server_name);
  return question;
}

Listening find_listener(const config::Config& config, const Question& question) {
  const Listening found = find_by_name_or_address(config, question);
  const Ip& client = question.client.prefix.first;
  if (found.interface->is_link()) {
    throw ParseError("'{}' is a link, which has no clients; ask the gateway that the client sends to",
                     found.interface->name);
  }
  if (found.local.ip != Ip::any_v6() && found.local.ip.is_v4() != client.is_v4())
    throw ParseError("{} cannot send to {}, which is in the other address family", client.to_string(),
                     found.local.to_string());
  const std::optional<config::Group>& group = found.interface->group;
  if (group && group->source && group->source != Ip{client.bytes})
    throw ParseError("'{}' hears only its source, {}", found.interface->name, group->source->to_string());
  return found;
}

}  // namespace mesagate
