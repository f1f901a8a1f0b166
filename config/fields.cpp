#include "config/fields.hpp"

#include <fmt/format.h>

namespace mesagate::config {

void refuse_word(std::string_view text, std::span<const std::string_view> allowed) {
  throw NotationError(fmt::format("'{}' is not allowed; choose from {}", text, fmt::join(allowed, ", ")));
}

bool read_scalar(const Node& node, std::string_view key, Problems& problems, const TextReader& reader) {
  if (node.kind != Node::Kind::scalar) {
    problems.add(node.position, "'{}' takes a single value here, not {}", key,
                 node.kind == Node::Kind::null ? "an empty one" : "a list or a map");
    return false;
  }
  try {
    reader(node.text);
    return true;
  } catch (const NotationError& error) {
    problems.add(node.position, "{}: {}", key, error.what());
    return false;
  }
}

Fields::Fields(const Node& map, std::string what, Problems& problems)
    : map_(map), what_(std::move(what)), problems_(problems) {}

const Node* Fields::find(std::string_view key) {
  const bool first_time = std::find(known_.begin(), known_.end(), key) == known_.end();
  if (first_time) known_.push_back(key);
  for (const Node::Member& member : map_.members) {
    if (member.key->text != key) continue;
    if (member.value->kind != Node::Kind::null) return member.value;
    if (first_time) problems_.add(member.key->position, "'{}' has no value; give it one, or remove it", key);
  }
  return nullptr;
}

const Node* Fields::require(std::string_view key) {
  const auto named_so = [&](const Node::Member& member) { return member.key->text == key; };
  if (std::none_of(map_.members.begin(), map_.members.end(), named_so)) missing_.push_back(key);
  return find(key);
}

void Fields::read_duration(std::string_view key, Duration& into, Duration least, Duration most) {
  read(key, into, [&](std::string_view text) { return parse_duration(text, least, most); });
}

std::vector<const Node*> Fields::list(std::string_view key) {
  const Node* node = find(key);
  if (node == nullptr) return {};
  return node->kind == Node::Kind::list ? node->items : std::vector{node};
}

std::span<const Node::Member> Fields::named(std::string_view key) {
  const Node* node = find(key);
  if (node == nullptr) return {};
  if (node->kind != Node::Kind::map)
    problems_.add(node->position, "'{}' takes a map from names to their settings", key);
  return node->members;
}

void Fields::finish() {
  if (map_.kind != Node::Kind::map) {
    problems_.add(map_.position,
                  "{} must be a map of 'key: value' pairs, with a space after each colon; its keys are {}", what_,
                  fmt::join(known_, ", "));
    return;
  }
  for (const Node::Member& member : map_.members) {
    const std::string& key = member.key->text;
    // Keys that start with "x-" are the place for anchors, as in Compose files.
    if (key.starts_with("x-") || std::find(known_.begin(), known_.end(), key) != known_.end()) continue;
    if (const auto meant = nearest(key, known_)) {
      problems_.add(member.key->position, "unknown key '{}' in {}; did you mean '{}'?", key, what_, *meant);
      std::erase(missing_, *meant);
    } else {
      problems_.add(member.key->position, "unknown key '{}' in {}; allowed are {}", key, what_,
                    fmt::join(known_, ", "));
    }
  }
  for (const std::string_view key : missing_) problems_.add(map_.position, "{} needs the key '{}'", what_, key);
}

}  // namespace mesagate::config
