#include "config/load.hpp"

#include "config/dns_and_tcp.hpp"
#include "config/quic.hpp"
#include "config/sections.hpp"
#include "config/topology.hpp"
#include "config/yaml/lint.hpp"
#include "config/yaml/source_text.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxValues = 1'000'000;

Config read_config(const Node& root, const std::string& file, const KeySource& keys, Problems& problems) {
  Config config{.file = file};
  ReadContext context{config, keys, problems};
  read_top_level(root, context);
  check_trust(config, problems);
  check_topology(config, problems);
  check_quic(config, problems);
  check_ports_of_dns(config, problems);
  check_ports_of_tcp(config, problems);
  problems.throw_if_any();
  return config;
}

bool asks_for_variables(const Node& root) {
  return std::ranges::any_of(root.members, [](const Node::Member& member) {
    return member.key->text == "version" && member.value->text == std::to_string(kVersionWithVariables);
  });
}

/// In version 1 a name may have `${` in it, and a file that was valid then must keep its meaning.
std::optional<Config> read_as_it_stands(const Node& root, Position variable, const std::string& file,
                                        const KeySource& keys) try {
  if (asks_for_variables(root)) return std::nullopt;
  Problems problems(file);
  Config config = read_config(root, file, keys, problems);
  config.warnings.push_back(locate(
      file, variable,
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
  return load_text(std::move(bytes), name, keys_beside(path));
}

Config load_text(std::string bytes, const std::string& file, const KeySource& keys, const Environment& environment) {
  Problems problems(file);
  const std::string text = decode(std::move(bytes), problems);
  // The lint only approximates YAML, so it speaks only where the real parser has found something wrong or doubtful.
  // What it finds then is the likely cause, and replaces the other messages.
  try {
    Document document(text, kMaxValues, problems);
    if (document.has_likely_typo()) lint(text, file);
    if (const auto variable = document.first_variable()) {
      problems.throw_if_any();
      if (auto config = read_as_it_stands(document.root(), *variable, file, keys)) return std::move(*config);
      document.expand_variables(environment, problems);
    }
    return read_config(document.root(), file, keys, problems);
  } catch (const Error&) {
    lint(text, file);
    throw;
  }
}

Config load_printed(const std::string& text, const std::string& file, const KeySource& keys) {
  Problems problems(file);
  return read_config(Document(text, SIZE_MAX, problems).root(), file, keys, problems);
}

Config load_outline(const std::string& text, const std::string& file, const KeySource& keys) {
  Problems problems(file);
  Config config{.file = file};
  ReadContext context{.config = config, .keys = keys, .problems = problems, .needs_route = false};
  read_top_level(Document(text, SIZE_MAX, problems).root(), context);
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
  return read_config({.kind = Node::Kind::map, .members = {{words.data(), &route}}}, origin, {}, problems);
}

}  // namespace mesagate::config
