#include "config/formats.hpp"

#include <fmt/ranges.h>

namespace mesagate::config {
namespace {

constexpr std::string_view kHostPattern = R"((\\[[^\\]]+\\]|[A-Za-z0-9._-]*))";

Json print_address(const HostPorts& value) { return value.to_string(); }

}  // namespace

Syntax integer_syntax(std::uint64_t least, std::uint64_t most) {
  return {fmt::format("a whole number from {} to {}", least, most),
          fmt::format(R"({{"type": "integer", "minimum": {}, "maximum": {}}})", least, most)};
}

Syntax word_syntax(const std::vector<std::string_view>& words) {
  return {fmt::format("`{}` or `{}`", fmt::join(words.begin(), words.end() - 1, "`, `"), words.back()),
          fmt::format(R"({{"enum": ["{}"]}})", fmt::join(words, R"(", ")"))};
}

Syntax section_syntax(std::string_view section) {
  return {"a map", fmt::format(R"({{"allOf": [{{"$ref": "#/definitions/{}"}}]}})", section), section};
}

Syntax list_syntax(const Syntax& item, std::size_t least, std::size_t most) {
  const bool bounded = most != SIZE_MAX;
  return {fmt::format("{}, or a list of {}", item.phrase, bounded ? fmt::format("up to {}", most) : "them"),
          fmt::format(R"({{"anyOf": [{0}, {{"type": "array", "items": {0}, "minItems": {1}{2}}}]}})", item.schema,
                      least, bounded ? fmt::format(R"(, "maxItems": {}, "uniqueItems": true)", most) : ""),
          item.section};
}

Format<bool> boolean() {
  return scalar<bool>(
      {"`true` or `false`", R"({"enum": [true, false, "true", "false", "yes", "no", "on", "off"]})"},
      [](std::string_view text) { return parse_word(text, kBooleans); }, [](bool value) { return Json(value); });
}

Format<Duration> duration(Duration least, Duration most) {
  return scalar<Duration>(
      {fmt::format("a duration from {} to {}", format_duration(least), format_duration(most)),
       R"({"type": "string", "pattern": "^([0-9.]+ *(d|h|m|min|s|sec|ms|us|ns) *)+$"})"},
      [=](std::string_view text) { return parse_duration(text, least, most); }, format_duration);
}

Format<std::uint64_t> byte_size(std::uint64_t least, std::uint64_t most) {
  return scalar<std::uint64_t>(
      {fmt::format("a size from {} to {}", format_bytes(least), format_bytes(most)),
       R"({"type": "string", "pattern": "^[0-9.]+ *([KMGkmg]([Ii]?[Bb])?|[Bb])$"})"},
      [=](std::string_view text) { return parse_bytes(text, least, most); }, format_bytes);
}

Format<std::string> text_value(Syntax syntax, std::string (*parse)(std::string_view)) {
  return scalar<std::string>(std::move(syntax), parse,
                             [](const std::string& value) { return value.empty() ? Json() : Json(value); });
}

Format<std::string> name_value() {
  return text_value({"a name", fmt::format(R"({{"type": ["string", "number"], "pattern": "^[^:]+$", "maxLength": {}}})",
                                           kMaxNameBytes)},
                    parse_name);
}

Format<std::string> device_name() {
  return text_value({"a device name", R"({"type": "string", "pattern": "^[^/: ]+$", "maxLength": 15})"}, parse_device);
}

std::string parse_name(std::string_view text) {
  if (is_name(text)) return std::string(text);
  throw ParseError("'{}' cannot be a name, which is 1 to {} bytes of UTF-8 with no colon and no control character",
                   text, kMaxNameBytes);
}

Format<HostPorts> address(HostPorts (*parse)(std::string_view)) {
  return scalar<HostPorts>(
      {"an address", fmt::format(R"({{"type": "string", "pattern": "^{}:[0-9]+$"}})", kHostPattern)},
      [parse](std::string_view text) { return single_port(parse(text)); }, print_address);
}

Format<HostPorts> address_range(HostPorts (*parse)(std::string_view)) {
  return scalar<HostPorts>(
      {"an address", fmt::format(R"({{"type": "string", "pattern": "^{}:[0-9]+(-[0-9]+)?$"}})", kHostPattern)}, parse,
      print_address);
}

}  // namespace mesagate::config
