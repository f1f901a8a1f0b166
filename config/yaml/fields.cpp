#include "config/yaml/fields.hpp"

#include <fmt/ranges.h>

#include "config/yaml/foreign_keys.hpp"

namespace mesagate::config {
namespace {

bool among(const std::vector<std::string_view>& keys, std::string_view key) {
  return std::find(keys.begin(), keys.end(), key) != keys.end();
}

}  // namespace

void refuse_word(std::string_view text, std::span<const std::string_view> allowed) {
  throw ParseError("'{}' is not allowed; choose from {}", text, fmt::join(allowed, ", "));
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
  } catch (const ParseError& error) {
    problems.add(node.position, "{}: {}", key, error.what());
    return false;
  }
}

Fields::Fields(const Node& map, std::string what, Problems& problems)
    : map_(map), what_(std::move(what)), problems_(problems) {}

const Node::Member* Fields::member_for(std::string_view key) const {
  const auto found =
      std::ranges::find_if(map_.members, [&](const Node::Member& member) { return member.key->text == key; });
  return found == map_.members.end() ? nullptr : &*found;
}

const Node* Fields::find(std::string_view key) {
  const bool first_time = !among(known_, key);
  if (first_time) known_.push_back(key);
  const Node::Member* member = member_for(key);
  if (member == nullptr) return nullptr;
  if (member->value->kind != Node::Kind::null) return member->value;
  if (first_time) problems_.add(member->key->position, "'{}' has no value; give it one, or remove it", key);
  return nullptr;
}

const Node* Fields::require(std::string_view key) {
  require_one_of({key});
  return find(key);
}

void Fields::require_one_of(std::initializer_list<std::string_view> keys) {
  std::string_view chosen;
  for (const std::string_view key : keys) {
    if (find(key) == nullptr) continue;
    if (!chosen.empty()) {
      problems_.add(member_for(key)->key->position, "{} has both '{}' and '{}'; keep one", what_, chosen, key);
    }
    if (chosen.empty()) chosen = key;
  }
  if (std::ranges::all_of(keys, [&](auto key) { return member_for(key) == nullptr; })) {
    missing_.emplace_back(keys);
  }
}

void Fields::refuse(std::string_view key, std::string_view why) {
  refused_.push_back(key);
  const Node::Member* member = member_for(key);
  if (member != nullptr && !why.empty()) problems_.add(member->key->position, "'{}' {}", key, why);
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
    if (key.starts_with("x-") || among(known_, key) || among(refused_, key)) continue;
    if (const auto advice = advice_for_foreign_key(key)) {
      problems_.add(member.key->position, "unknown key '{}' in {}; {}", key, what_, *advice);
    } else if (const auto meant = nearest(key, known_)) {
      problems_.add(member.key->position, "unknown key '{}' in {}; did you mean '{}'?", key, what_, *meant);
      // The key is misspelt and not missing, so one message is enough.
      std::erase_if(missing_, [&](const auto& choice) { return among(choice, *meant); });
    } else {
      problems_.add(member.key->position, "unknown key '{}' in {}; allowed are {}", key, what_,
                    fmt::join(known_, ", "));
    }
  }
  for (const auto& choice : missing_) {
    problems_.add(map_.position, "{} needs the key '{}'", what_, fmt::join(choice, "' or '"));
  }
}

}  // namespace mesagate::config
