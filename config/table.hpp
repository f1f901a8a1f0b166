// The form in which a config key is described, once, as an entry in the table of its section. The parser, the printer,
// the comparison of configs, the JSON schema, the man page and docs/config-reference.md all walk these tables.
//
// To add a plain key: give its struct in config.hpp a member whose initial value is the default, add an entry to the
// section's table, mark it `is_recent`, and run scripts/generate-reference.sh. A test then asks that
// tests/config/everything.hpp give the key a value other than its default. A new section also needs a line in
// for_each_section(), and a place in tests/e2e/packaging/test_schema.py.
#pragma once

#include <nlohmann/json.hpp>

#include <algorithm>
#include <unordered_map>
#include <unordered_set>

#include "config/load.hpp"
#include "config/yaml/fields.hpp"

namespace mesagate::config {

using Json = nlohmann::json;

/// What has been read so far, for the keys that refer to other parts of the file. The indexes hold positions in the
/// vectors of `config`, so that a file with many routes is read in linear time.
struct ReadContext {
  Config& config;
  const KeySource& keys;
  Problems& problems;
  bool has_link = false;
  bool needs_route = true;  // unless it has a link
  std::unordered_map<std::string, std::size_t> interface_by_name{};
  /// Interfaces on different devices may have the same address.
  std::unordered_map<std::string, std::vector<std::size_t>> interfaces_by_address{};
  std::unordered_map<std::string, std::size_t> network_by_name{};
  /// The networks to which the file gives hosts, but no `balance`.
  std::unordered_set<std::string> without_balance{};
};

/// The value that the file gives to one key, with all that is needed to read it.
struct Input {
  /// Calls `parse` with the text of a single value. A ParseError from it is reported at the value's position.
  void read(const TextReader& parse) const { read(node, parse); }
  /// Does the same for one item of a list.
  void read(const Node& item, const TextReader& parse) const {
    if (!read_scalar(item, key, context.problems, parse)) fields.mark_invalid(key);
  }
  /// The items of a list. A single value counts as a list of one.
  [[nodiscard]] std::vector<const Node*> items() const {
    return node.kind == Node::Kind::list ? node.items : std::vector{&node};
  }

  std::string_view key;
  const Node& node;
  Fields& fields;
  ReadContext& context;
};

/// What a key takes, as the manuals and the schema say it.
struct Syntax {
  /// A noun phrase that includes the range, such as "a duration from 10ms to 1m".
  std::string phrase{};
  /// A JSON Schema, as text.
  std::string schema{};
  /// The section that describes the keys of the maps in the value, if it has any.
  std::string_view section{};
};

/// Ties a key to the member of `Owner` that holds it. formats.hpp has the functions that make these.
template <class Owner>
struct Binding {
  Syntax syntax{};
  std::function<void(Owner&, const Input&)> read{};
  /// Returns null to leave the key out.
  std::function<Json(const Owner&)> print{};
  std::function<bool(const Owner&, const Owner&)> equal{};
};

/// Limits a key to some of the maps of its section, as `peers` is limited to lines.
template <class Owner>
struct Condition {
  /// The condition as a sentence for the manuals.
  std::string_view help{};
  /// A JSON Schema that matches the maps which may have the key.
  std::string_view schema{};
  /// Tells the parser why this map may not have the key, judged by the keys before it in the table. An empty reason
  /// skips the key in silence.
  std::optional<std::string_view> (*refusal)(const Owner&, Fields&) = nullptr;
  /// Tells the printer whether to print the key. Without it, the value decides.
  bool (*is_printed)(const Owner&) = nullptr;
};

template <class Owner>
struct KeySpec {
  /// What the key is worth when it is absent, or null if that is no value that a file could give.
  [[nodiscard]] Json default_in(const Owner& defaults) const {
    return required || !value.syntax.section.empty() ? Json() : printed(defaults);
  }
  [[nodiscard]] Json printed(const Owner& owner) const { return print != nullptr ? print(owner) : value.print(owner); }

  std::string_view name{};
  Binding<Owner> value{};
  bool required = false;
  /// The last release does not know the key, so a hand-over leaves it out where it can.
  bool is_recent = false;
  const Condition<Owner>* only = nullptr;
  /// These replace the functions of `value`, for a key that has a special shape or depends on other keys.
  void (*read)(Owner&, const Input&) = nullptr;
  Json (*print)(const Owner&) = nullptr;
  /// The default in words, for a key whose absence no value expresses.
  std::string_view if_absent = "none";
  std::string_view example{};
  /// Whole sentences for operators, with `code` in backticks. The manuals add the range and the default.
  std::string_view help{};
};

/// One kind of map in the file, such as a route, and the struct that holds it.
template <class Owner>
struct Section {
  /// Reads the keys in the order of the table, so a key may depend on those above it. This also makes them known to
  /// `fields`, whose finish() refuses all others.
  void read(Owner& owner, Fields& fields, ReadContext& context) const {
    for (const KeySpec<Owner>& key : keys) {
      if (const auto why = key.only != nullptr ? key.only->refusal(owner, fields) : std::nullopt) {
        fields.refuse(key.name, *why);
      } else if (const Node* node = key.required ? fields.require(key.name) : fields.find(key.name)) {
        const Input input{key.name, *node, fields, context};
        key.read != nullptr ? key.read(owner, input) : key.value.read(owner, input);
      }
    }
  }

  /// Reads a whole map, which `what` names in messages. It must have exactly one of the keys in `choice`, if any.
  void read_map(Owner& owner, const Node& map, std::string what, ReadContext& context,
                std::initializer_list<std::string_view> choice = {}) const {
    Fields fields(map, std::move(what), context.problems);
    if (choice.size() != 0) fields.require_one_of(choice);
    read(owner, fields, context);
    fields.finish();
  }

  [[nodiscard]] Json print(const Owner& owner) const {
    Json map = Json::object();
    for (const KeySpec<Owner>& key : keys) {
      if (key.only != nullptr && key.only->is_printed != nullptr && !key.only->is_printed(owner)) continue;
      if (Json value = key.printed(owner); !value.is_null()) map[std::string(key.name)] = std::move(value);
    }
    return map;
  }

  /// Compares the members that hold keys, and so ignores positions.
  [[nodiscard]] bool equal(const Owner& one, const Owner& other) const {
    return std::ranges::all_of(keys, [&](const auto& key) { return key.value.equal(one, other); });
  }

  std::string_view name{};
  std::string_view help{};
  /// What reading starts from.
  Owner defaults{};
  /// A JSON Schema, as text, of the rules that span several keys. The function that reads the section enforces them.
  std::string_view rules = "{}";
  std::vector<KeySpec<Owner>> keys{};
};

}  // namespace mesagate::config
