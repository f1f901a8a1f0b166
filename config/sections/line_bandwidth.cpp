// The keys under the `bandwidth` of a link or of an uplink.
#include "config/sections.hpp"

namespace mesagate::config {
namespace {

constexpr LineBandwidth kAutoBothWays{kAutoRate, kAutoRate};

LineRate parse_line_rate(std::string_view text) {
  if (lower_case(text) == "auto") return kAutoRate;
  return parse_bit_rate(text, kLeastLineRate, kMostLineRate);
}

Format<LineRate> rate_or_auto() {
  const Syntax rate = bit_rate_syntax(kLeastLineRate, kMostLineRate);
  return scalar<LineRate>(
      {"`auto`, or " + rate.phrase, fmt::format(R"({{"anyOf": [{{"const": "auto"}}, {}]}})", rate.schema)},
      parse_line_rate, [](LineRate value) { return Json(value == kAutoRate ? "auto" : format_bit_rate(value)); });
}

void read_line_bandwidth(std::optional<LineBandwidth>& bandwidth, const Input& input) {
  if (input.node.kind == Node::Kind::scalar) {
    return input.read([&](std::string_view text) {
      if (lower_case(text) != "auto") throw ParseError("give 'auto', or a map, as in {out: 4.8Mbit/s, in: 20Mbit/s}");
      bandwidth = kAutoBothWays;
    });
  }
  line_bandwidth_section().read_map(bandwidth.emplace(), input.node, "'bandwidth'", input.context);
  if (input.node.kind == Node::Kind::map && input.node.members.empty())
    input.context.problems.add(input.node.position, "'bandwidth' needs 'out', 'in' or both");
}

Json print_line_bandwidth(const std::optional<LineBandwidth>& bandwidth) {
  if (!bandwidth) return {};
  return bandwidth == kAutoBothWays ? Json("auto") : line_bandwidth_section().print(*bandwidth);
}

}  // namespace

const Section<LineBandwidth>& line_bandwidth_section() {
  static const Section<LineBandwidth> section{
      .name = "line_bandwidth",
      .help = "The `bandwidth` of a link or an uplink has one of these keys, or both. They count all headers.",
      .rules = R"({"anyOf": [{"required": ["out"]}, {"required": ["in"]}]})",
      .keys = {
          {.name = "out",
           .value = member(&LineBandwidth::out, optional(rate_or_auto())),
           .if_absent = "no limit",
           .example = "4.8Mbit/s",
           .help = "The gateway sends at most this much, to all neighbours together."},
          {.name = "in",
           .value = member(&LineBandwidth::in, optional(rate_or_auto())),
           .if_absent = "no limit",
           .example = "20Mbit/s",
           .help = "The neighbours are told to send at most this much together. They need link protocol version 3."},
      }};
  return section;
}

Format<std::optional<LineBandwidth>> line_bandwidth_map() {
  const Syntax map = section_syntax(line_bandwidth_section().name);
  return {{"`auto` or a map", fmt::format(R"({{"anyOf": [{{"const": "auto"}}, {}]}})", map.schema), map.section},
          read_line_bandwidth,
          print_line_bandwidth};
}

}  // namespace mesagate::config
