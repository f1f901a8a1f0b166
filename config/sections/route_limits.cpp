// The keys under a route's `max_sessions`, `bandwidth` and `source_bits`, and the check of its `amplification`.
#include "config/sections.hpp"

namespace mesagate::config {
namespace {

constexpr std::uint32_t kMostSessionsOfRoute = 100'000'000;
constexpr std::uint64_t kLeastBandwidth = 1000;
constexpr std::uint64_t kMostBandwidth = 1'000'000'000'000;
constexpr std::string_view kPerSourceOrTotal = R"({"anyOf": [{"required": ["per_source"]}, {"required": ["total"]}]})";

Format<std::uint64_t> bit_rate() {
  return scalar<std::uint64_t>(
      bit_rate_syntax(kLeastBandwidth, kMostBandwidth),
      [](std::string_view text) { return parse_bit_rate(text, kLeastBandwidth, kMostBandwidth); },
      [](std::uint64_t value) { return Json(format_bit_rate(value)); });
}

/// A map that may be absent, but has at least one of its two keys if it is there.
template <class Value>
Format<std::optional<Value>> map_of_two(const Section<Value>& section) {
  const auto read = [&section](std::optional<Value>& value, const Input& input) {
    const std::string_view first = section.keys.front().name;
    const std::string_view second = section.keys.back().name;
    Problems& problems = input.context.problems;
    if (input.node.kind == Node::Kind::scalar) {
      return problems.add(input.node.position, "'{}' takes a map, as in {{{}: {}, {}: {}}}; either key may be left out",
                          input.key, first, section.keys.front().example, second, section.keys.back().example);
    }
    Fields fields(input.node, fmt::format("'{}'", input.key), problems);
    section.read(value.emplace(), fields, input.context);
    fields.finish();
    if (input.node.kind == Node::Kind::map && fields.find(first) == nullptr && fields.find(second) == nullptr)
      problems.add(input.node.position, "'{}' needs '{}', '{}' or both", input.key, first, second);
  };
  return {section_syntax(section.name), read,
          [&section](const std::optional<Value>& value) { return value ? section.print(*value) : Json(); }};
}

}  // namespace

Syntax bit_rate_syntax(std::uint64_t least, std::uint64_t most) {
  return {fmt::format("a bit rate from {} to {}", format_bit_rate(least), format_bit_rate(most)),
          R"({"type": "string", "pattern": "^[0-9.]+ *[kKmMgG]?(bit|bit/s|bps) *$"})"};
}

const Section<MaxSessions>& max_sessions_section() {
  static const Section<MaxSessions> section{
      .name = "max_sessions",
      .help = "A route's `max_sessions` has one of these keys, or both.",
      .rules = kPerSourceOrTotal,
      .keys = {
          {.name = "per_source",
           .value = member(&MaxSessions::per_source, optional(integer<std::uint32_t>(1, kMostSessionsOfRoute))),
           .if_absent = "no limit",
           .example = "100",
           .help = "One source may hold this many."},
          {.name = "total",
           .value = member(&MaxSessions::total, optional(integer<std::uint32_t>(1, kMostSessionsOfRoute))),
           .if_absent = "no limit",
           .example = "20000",
           .help = "All the route's sources together may hold this many."},
      }};
  return section;
}

const Section<Bandwidth>& bandwidth_section() {
  static const Section<Bandwidth> section{
      .name = "bandwidth",
      .help = "A route's `bandwidth` has one of these keys, or both. They count the IP and UDP headers too.",
      .rules = kPerSourceOrTotal,
      .keys = {
          {.name = "per_source",
           .value = member(&Bandwidth::per_source, optional(bit_rate())),
           .if_absent = "no limit",
           .example = "1Mbit/s",
           .help = "One source may send this much, and get as much back."},
          {.name = "total",
           .value = member(&Bandwidth::total, optional(bit_rate())),
           .if_absent = "no limit",
           .example = "100Mbit/s",
           .help = "All the route's sources together may send this much, and get as much back."},
      }};
  return section;
}

const Section<SourceBits>& source_bits_section() {
  static const Section<SourceBits> section{
      .name = "source_bits",
      .help = "A route's `source_bits` has one of these keys, or both.",
      .rules = R"({"anyOf": [{"required": ["ipv4"]}, {"required": ["ipv6"]}]})",
      .keys = {
          {.name = "ipv4",
           .value = member(&SourceBits::ipv4, integer<std::uint8_t>(0, 32)),
           .example = "24",
           .help = "IPv4 addresses that agree in this many leading bits are one source."},
          {.name = "ipv6",
           .value = member(&SourceBits::ipv6, integer<std::uint8_t>(0, 128)),
           .example = "56",
           .help = "IPv6 addresses that agree in this many leading bits are one source."},
      }};
  return section;
}

Format<std::optional<MaxSessions>> max_sessions_map() { return map_of_two(max_sessions_section()); }
Format<std::optional<SourceBits>> source_bits_map() { return map_of_two(source_bits_section()); }

Format<std::optional<Bandwidth>> bandwidth_map() {
  Format<std::optional<Bandwidth>> format = map_of_two(bandwidth_section());
  format.read = [read = format.read](std::optional<Bandwidth>& value, const Input& input) {
    const auto is_of_line = [](const Node::Member& one) { return one.key->text == "out" || one.key->text == "in"; };
    if (input.node.text != "auto" && std::ranges::none_of(input.node.members, is_of_line)) return read(value, input);
    input.context.problems.add(input.node.position,
                               "'out', 'in' and 'auto' describe a line; move this 'bandwidth' to the link's interface");
  };
  return format;
}

void check_amplification(const Route& route, bool carries_quic, Fields& fields, ReadContext& context) {
  if (!route.limits.amplification || route.from_item != 0) return;
  const Position position = fields.find("amplification")->position;
  if (route.replies == 0) {
    context.problems.add(position, "a route with 'replies: 0' sends nothing back; remove 'amplification'");
  } else if (route.protocol == RouteProtocol::dns && !route.tcp) {
    context.config.warnings.push_back(locate(context.config, position,
                                             "'amplification' tells clients to ask over TCP, which this route does "
                                             "not serve; see that another program does"));
  } else if (carries_quic) {
    context.config.warnings.push_back(locate(context.config, position,
                                             "'amplification' will slow down QUIC downloads, and QUIC servers guard "
                                             "against forged addresses themselves"));
  }
}

}  // namespace mesagate::config
