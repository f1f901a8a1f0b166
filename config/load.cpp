#include "config/load.hpp"

#include "config/dns_and_tcp.hpp"
#include "config/includes.hpp"
#include "config/quic.hpp"
#include "config/sections.hpp"
#include "config/source_files.hpp"
#include "config/source_ports.hpp"
#include "config/topology.hpp"
#include "config/yaml/lint.hpp"
#include "config/yaml/source_text.hpp"

namespace mesagate::config {
namespace {

/// Where a config comes from.
struct Origin {
  std::string file{};
  KeySource keys{};
  Files files{};
  std::vector<std::string> included{};
  bool needs_route = true;
};

Document parse_main_file(const std::string& text, std::size_t max_values, Problems& problems) {
  Document document(text, max_values, problems);
  if (document.is_empty()) {
    problems.fail({1, 1},
                  "the file is empty; the smallest config is: routes: [{{from: 127.0.0.1:5300, to: 127.0.0.1:53}}]");
  }
  return document;
}

Config read_config(const Node& root, const Origin& origin, Problems& problems) {
  Config config{.file = origin.file, .included = origin.included};
  ReadContext context{.config = config, .keys = origin.keys, .problems = problems, .needs_route = origin.needs_route};
  read_top_level(root, context);
  check_trust(config, problems);
  check_topology(config, problems);
  check_quic(config, problems);
  check_ports_of_dns(config, problems);
  check_ports_of_tcp(config, problems);
  check_source_ports(config, problems);
  warn_of_unused_ttl(config);
  read_source_files(config, origin.files, problems);
  problems.throw_if_any();
  return config;
}

// The gateway may start before any file matches, and may outlast the last one.
Config read_with_includes(const Node& root, Origin origin, const Environment& environment, Problems& problems) {
  Includes includes(origin.file, origin.files, environment, problems);
  try {
    const Node& joined = includes.join(root);
    origin.included = includes.paths();
    origin.needs_route = false;
    Config config = read_config(joined, origin, problems);
    if (config.routes.empty() && !config.has_link()) {
      config.warnings.push_back(
          locate(config, find_include(root)->position, "no file has a route, so nothing is forwarded"));
    }
    return config;
  } catch (const Error& error) {
    includes.explain(error);
    throw;
  }
}

bool asks_for_variables(const Node& root) {
  return std::ranges::any_of(root.members, [](const Node::Member& member) {
    return member.key->text == "version" && member.value->text == std::to_string(kVersionWithVariables);
  });
}

/// In version 1 a name may have `${` in it, and a file that was valid then must keep its meaning. No such
/// file had `include`.
std::optional<Config> read_as_it_stands(const Node& root, Position variable, const Origin& origin) try {
  if (asks_for_variables(root) || find_include(root) != nullptr) return std::nullopt;
  Problems problems(origin.file);
  Config config = read_config(root, origin, problems);
  config.warnings.push_back(locate(
      origin.file, variable,
      "'${' is taken as plain text, since the file is valid that way; if it begins a variable, add 'version: 2'"));
  return config;
} catch (const Error&) {
  return std::nullopt;
}

}  // namespace

Config load_file(const std::string& path) {
  const bool is_piped = path == kStandardInput;
  const std::string name = is_piped ? "standard input" : path;
  std::string bytes;
  try {
    bytes = is_piped ? read_stream(stdin, kMaxFileBytes + 1) : read_file(path, kMaxFileBytes + 1);
  } catch (const std::system_error& error) {
    Problems(name).fail({}, "cannot read the file: {}", error.code().message());
  }
  return load_text(std::move(bytes), name, keys_beside(path), process_environment, files_beside(path));
}

Config load_text(std::string bytes, const std::string& file, const KeySource& keys, const Environment& environment,
                 const Files& files) {
  const Origin origin{file, keys, files};
  Problems problems(file);
  const std::string text = decode(std::move(bytes), problems);
  // The lint only approximates YAML, so it speaks only where the real parser has found something wrong or doubtful.
  // What it finds then is the likely cause, and replaces the other messages.
  try {
    Document document = parse_main_file(text, kMaxValues, problems);
    if (document.has_likely_typo()) lint(text, file);
    if (const auto variable = document.first_variable()) {
      problems.throw_if_any();
      if (auto config = read_as_it_stands(document.root(), *variable, origin)) return std::move(*config);
      document.expand_variables(environment, problems);
    }
    if (find_include(document.root()) != nullptr)
      return read_with_includes(document.root(), origin, environment, problems);
    return read_config(document.root(), origin, problems);
  } catch (const Error& error) {
    if (error.is_about(file)) lint(text, file);
    throw;
  }
}

Config load_printed(const std::string& text, const std::string& file, const KeySource& keys) {
  Problems problems(file);
  Config config = read_config(parse_main_file(text, SIZE_MAX, problems).root(),
                              {.file = file, .keys = keys, .needs_route = false}, problems);
  // These are lines of the printed text, which would pass for lines of the file.
  config.warnings.clear();
  for (Route& route : config.routes) route.position = {};
  for (Route& ban : config.bans) ban.position = {};
  return config;
}

Config load_outline(const std::string& text, const std::string& file, const KeySource& keys) {
  Problems problems(file);
  Config config{.file = file};
  ReadContext context{.config = config, .keys = keys, .problems = problems, .needs_route = false};
  read_top_level(parse_main_file(text, SIZE_MAX, problems).root(), context);
  problems.throw_if_any();
  return config;
}

Config one_route(const std::string& listen, const std::string& to) {
  const std::string origin = "mesagate forward";
  Problems problems(origin);
  const auto scalar_node = [](std::string text) { return Node{.kind = Node::Kind::scalar, .text = std::move(text)}; };
  const std::array words{scalar_node("routes"), scalar_node("from"), scalar_node(listen), scalar_node("to"),
                         scalar_node(to)};
  // Without a file there are no names, so say what is wrong with the text as an address.
  read_scalar(words[2], "LISTEN", problems, parse_listen);
  read_scalar(words[4], "TO", problems, parse_destination);
  problems.throw_if_any();
  const Node route{.kind = Node::Kind::map, .members = {{&words[1], &words[2]}, {&words[3], &words[4]}}};
  return read_config({.kind = Node::Kind::map, .members = {{words.data(), &route}}}, {origin}, problems);
}

}  // namespace mesagate::config
