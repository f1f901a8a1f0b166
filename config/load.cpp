#include "config/load.hpp"

#include "config/routes.hpp"
#include "config/sections.hpp"
#include "config/source_text.hpp"
#include "config/topology.hpp"

namespace mesagate::config {
namespace {

Config read_config(const Node& root, const std::string& file, Problems& problems) {
  Config config{.file = file};
  Fields top(root, "the file", problems);
  read_settings(top, config, problems);
  for (const auto& member : top.named("interfaces")) config.interfaces.push_back(read_interface(member, problems));
  for (const auto& member : top.named("networks")) config.networks.push_back(read_network(member, problems));
  const Node* routes = top.require("routes");
  read_routes(top.list("routes"), config, problems);
  if (routes != nullptr && config.routes.empty())
    problems.add(routes->position, "there is no route, so nothing would be forwarded");
  top.finish();
  check_topology(config, problems);
  problems.throw_if_any();
  return config;
}

}  // namespace

Config load_file(const std::string& path) {
  std::string bytes;
  try {
    bytes = read_file(path, kMaxFileBytes + 1);
  } catch (const std::system_error& error) {
    Problems(path).fail({}, "cannot read the file: {}", error.code().message());
  }
  return load_text(std::move(bytes), path);
}

Config load_text(std::string bytes, const std::string& file) {
  Problems problems(file);
  const Document document(decode(std::move(bytes), problems), problems);
  return read_config(document.root(), file, problems);
}

Config one_route(const std::string& listen, const std::string& to) {
  const std::string origin = "mesagate forward";
  Problems problems(origin);
  // Without a file there are no names, so say what is wrong with the text as an address.
  const auto word = [](std::string text) { return Node{.kind = Node::Kind::scalar, .text = std::move(text)}; };
  const std::array words{word("routes"), word("from"), word(listen), word("to"), word(to)};
  read_scalar(words[2], "LISTEN", problems, parse_listen);
  read_scalar(words[4], "TO", problems, parse_destination);
  problems.throw_if_any();
  const Node route{.kind = Node::Kind::map, .members = {{&words[1], &words[2]}, {&words[3], &words[4]}}};
  return read_config({.kind = Node::Kind::map, .members = {{words.data(), &route}}}, origin, problems);
}

}  // namespace mesagate::config
