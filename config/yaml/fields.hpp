// Reads the keys of one YAML map. A bad value is reported at its position and leaves the default in place, so that
// reading goes on. Keys that nobody asked for are reported at the end.
#pragma once

#include <functional>
#include <set>

#include "config/yaml/document.hpp"

namespace mesagate::config {

/// One spelling of an enumerated value.
template <class Value>
struct Word {
  std::string_view text;
  Value value;
};

[[noreturn]] void refuse_word(std::string_view text, std::span<const std::string_view> allowed);

template <class Value, std::size_t Count>
std::vector<std::string_view> spellings(const std::array<Word<Value>, Count>& words) {
  std::vector<std::string_view> texts(Count);
  std::transform(words.begin(), words.end(), texts.begin(), [](const auto& word) { return word.text; });
  return texts;
}

/// Reads an enumerated value in any letter case.
template <class Value, std::size_t Count>
Value parse_word(std::string_view text, const std::array<Word<Value>, Count>& words) {
  std::string wanted = lower_case(text);
  std::replace(wanted.begin(), wanted.end(), '_', '-');
  for (const auto& word : words) {
    if (word.text == wanted) return word.value;
  }
  refuse_word(text, spellings(words));
}

template <class Value, std::size_t Count>
std::string_view word_for(Value value, const std::array<Word<Value>, Count>& words) {
  return std::ranges::find_if(words, [&](const auto& word) { return word.value == value; })->text;
}

/// Refuses a name that none of `defined` has. `otherwise` ends the advice to define it.
template <class Named>
[[noreturn]] void refuse_name(std::string_view kind, std::string_view name, const std::vector<Named>& defined,
                              std::string_view otherwise) {
  std::vector<std::string_view> names;
  names.reserve(defined.size());
  for (const Named& one : defined) names.push_back(one.name);
  const auto meant = nearest(name, names);
  throw ParseError(meant ? fmt::format("there is no {} '{}'; did you mean '{}'?", kind, name, *meant)
                         : fmt::format("there is no {0} '{1}'; define it under '{0}s'{2}", kind, name, otherwise));
}

/// Takes a scalar's text, and throws ParseError if it is bad.
using TextReader = std::function<void(std::string_view)>;

/// Returns false if the node is no scalar or the reader refused it; the problem has then been reported.
bool read_scalar(const Node& node, std::string_view key, Problems& problems, const TextReader& reader);

class Fields {
 public:
  /// `what` names the map in messages, as in "a route".
  Fields(const Node& map, std::string what, Problems& problems);

  /// Declares the key as known. Returns null if it is absent or has no value.
  const Node* find(std::string_view key);
  /// Like find, but finish() reports its absence.
  const Node* require(std::string_view key);

  /// Like require, for keys of which the map must have exactly one.
  void require_one_of(std::initializer_list<std::string_view> keys);
  /// Reports the key if it is there, as "'KEY' " and `why`. With an empty `why` the key is ignored.
  void refuse(std::string_view key, std::string_view why);

  /// Notes that the key's value was reported as bad, so that checks which depend on it add no misleading message.
  void mark_invalid(std::string_view key) { invalid_.insert(key); }
  [[nodiscard]] bool is_invalid(std::string_view key) const { return invalid_.contains(key); }

  /// Reports unknown and missing keys.
  void finish();

 private:
  [[nodiscard]] const Node::Member* member_for(std::string_view key) const;

  const Node& map_;
  std::string what_;
  Problems& problems_;
  std::vector<std::string_view> known_;
  std::vector<std::string_view> refused_;
  std::set<std::string_view> invalid_;
  /// Each entry lists keys of which one is required and none is there.
  std::vector<std::vector<std::string_view>> missing_;
};

}  // namespace mesagate::config
