// The kinds of value that config keys take, such as a duration within a range or a list of addresses, and the functions
// that tie one to a member in a key's table entry.
#pragma once

#include "config/table.hpp"
#include "config/words.hpp"

namespace mesagate::config {

/// How a `Value` is read, printed and documented. It needs no `read` if its keys name their own.
template <class Value>
struct Format {
  Syntax syntax{};
  std::function<void(Value&, const Input&)> read{};
  /// Returns null to leave the key out.
  std::function<Json(const Value&)> print{};
};

/// A single value. `parse` takes its text, and returns a Value or throws ParseError.
template <class Value, class Parse, class Print>
Format<Value> scalar(Syntax syntax, Parse parse, Print print) {
  const auto read = [parse](Value& value, const Input& input) {
    input.read([&](std::string_view text) { value = parse(text); });
  };
  return {std::move(syntax), read, print};
}

Syntax integer_syntax(std::uint64_t least, std::uint64_t most);
Syntax word_syntax(const std::vector<std::string_view>& words);
Syntax section_syntax(std::string_view section);
Syntax list_syntax(const Syntax& item, std::size_t least, std::size_t most);

template <class Integer>
Format<Integer> integer(Integer least, Integer most) {
  return scalar<Integer>(
      integer_syntax(least, most),
      [=](std::string_view text) { return static_cast<Integer>(parse_integer(text, least, most)); },
      [](Integer value) { return Json(value); });
}

template <class Value, std::size_t Count>
Format<Value> one_of(const std::array<Word<Value>, Count>& words) {
  return scalar<Value>(
      word_syntax(spellings(words)), [words](std::string_view text) { return parse_word(text, words); },
      [words](Value value) { return Json(word_for(value, words)); });
}

Format<bool> boolean();
Format<Duration> duration(Duration least, Duration most);
Format<std::uint64_t> byte_size(std::uint64_t least, std::uint64_t most);
/// The empty string stands for an absent key.
Format<std::string> text_value(Syntax syntax, std::string (*parse)(std::string_view));

/// The name of a gateway, an interface or a network.
Format<std::string> name_value();
std::string parse_name(std::string_view text);
Format<std::string> device_name();

/// An address with one port. `parse` is parse_listen or parse_destination.
Format<HostPorts> address(HostPorts (*parse)(std::string_view));
/// An address with one port or a range of them.
Format<HostPorts> address_range(HostPorts (*parse)(std::string_view));

/// For a key that may be absent and has no default.
template <class Value>
Format<std::optional<Value>> optional(const Format<Value>& format) {
  const auto read = [format](std::optional<Value>& into, const Input& input) {
    Value value{};
    format.read(value, input);
    if (!input.fields.is_invalid(input.key)) into = std::move(value);
  };
  return {format.syntax, read,
          [format](const std::optional<Value>& value) { return value ? format.print(*value) : Json(); }};
}

/// A list, for which a single value may stand. The bounds are for the manuals and the schema: a key that has any
/// enforces them in its own read function, in its own words.
template <class Value>
Format<std::vector<Value>> list_of(const Format<Value>& item, std::size_t least = 0, std::size_t most = SIZE_MAX) {
  const auto read = [item](std::vector<Value>& values, const Input& input) {
    for (const Node* node : input.items())
      item.read(values.emplace_back(), {input.key, *node, input.fields, input.context});
  };
  const auto print = [item](const std::vector<Value>& values) {
    Json list;
    for (const Value& value : values) list.push_back(item.print(value));
    return list;
  };
  return {list_syntax(item.syntax, least, most), read, print};
}

/// For a list that routes share. Its key needs a read function of its own.
template <class Value>
Format<SharedList<Value>> shared(const Format<std::vector<Value>>& list) {
  return {.syntax = list.syntax,
          .print = [print = list.print](const SharedList<Value>& values) { return print(values.items()); }};
}

/// Binds a key to the member that holds its value.
template <class Owner, class Value>
Binding<Owner> member(Value Owner::*field, const Format<Value>& format) {
  return {format.syntax, [field, read = format.read](Owner& owner, const Input& input) { read(owner.*field, input); },
          [field, print = format.print](const Owner& owner) { return print(owner.*field); },
          [field](const Owner& one, const Owner& other) { return one.*field == other.*field; }};
}

/// Binds a key to a member that is a section of its own, as `log` is.
template <class Owner, class Value>
Binding<Owner> nested(Value Owner::*field, const Section<Value>& section) {
  const auto read = [field, &section](Owner& owner, const Input& input) {
    section.read_map(owner.*field, input.node, fmt::format("'{}'", input.key), input.context);
  };
  return {section_syntax(section.name), read,
          [field, &section](const Owner& owner) { return section.print(owner.*field); },
          [field, &section](const Owner& one, const Owner& other) { return section.equal(one.*field, other.*field); }};
}

}  // namespace mesagate::config
