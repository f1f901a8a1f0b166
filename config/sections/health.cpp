// The keys of a network's health checks.
#include <fmt/ranges.h>

#include "config/sections.hpp"
#include "log/text.hpp"

namespace mesagate::config {
namespace {

constexpr std::size_t kMaxProbeBytes = 1200;

std::string parse_probe(std::string_view text) {
  if (text.size() > kMaxProbeBytes) throw ParseError("at most {} bytes are allowed", kMaxProbeBytes);
  return std::string(text);
}

std::string parse_hex_probe(std::string_view text) {
  std::string digits(text.starts_with("0x") ? text.substr(2) : text);
  std::erase_if(digits, [](char letter) { return letter == ' ' || letter == ':' || letter == '\n'; });
  const auto bytes = decode_hex(digits);
  if (!bytes) throw ParseError("'{}' is not pairs of hexadecimal digits, such as \"00 ff 1a\"", text);
  return parse_probe(*bytes);
}

using Probe = std::optional<std::string>;

/// Two keys share each probe's member. This one prints it if it is text, and hex_probe() if it is not.
Format<Probe> text_probe() {
  // White space at the ends is part of a probe.
  const auto read = [](Probe& probe, const Input& input) {
    input.read([&](std::string_view /*trimmed*/) { probe = parse_probe(input.node.verbatim); });
  };
  return {{fmt::format("text of up to {} bytes", kMaxProbeBytes),
           fmt::format(R"({{"type": ["string", "number", "boolean"], "maxLength": {}}})", kMaxProbeBytes)},
          read,
          [](const Probe& probe) { return probe && is_plain_text(*probe) ? Json(*probe) : Json(); }};
}

Format<Probe> hex_probe() {
  return scalar<Probe>(
      {fmt::format("up to {} pairs of hexadecimal digits", kMaxProbeBytes),
       R"({"type": ["string", "integer"], "pattern": "^(0x)?[ :\\n]*([0-9A-Fa-f][ :\\n]*[0-9A-Fa-f][ :\\n]*)*$"})"},
      parse_hex_probe, [](const Probe& probe) {
        if (!probe || is_plain_text(*probe)) return Json();
        return Json(fmt::format("{:02x}", fmt::join(bytes_of(*probe), "")));
      });
}

constexpr Condition<Health> kWithoutSend{
    .help = "It cannot be given together with `send`.",
    .schema = R"({"not": {"required": ["send"]}})",
    .refusal = [](const Health& health, Fields& /*fields*/) -> std::optional<std::string_view> {
      if (health.send) return "and 'send' are two ways to write one thing; keep one";
      return std::nullopt;
    }};

constexpr Condition<Health> kWithoutExpect{
    .help = "It cannot be given together with `expect`.",
    .schema = R"({"not": {"required": ["expect"]}})",
    .refusal = [](const Health& health, Fields& /*fields*/) -> std::optional<std::string_view> {
      if (health.expect) return "and 'expect' are two ways to write one thing; keep one";
      return std::nullopt;
    }};

}  // namespace

const Section<Health>& health_section() {
  using namespace std::chrono_literals;
  static const Section<Health> section{
      .name = "health",
      .help =
          "A network's `health` sets how hosts that are down are found. Without a probe, only ICMP errors and missing "
          "routes count as failures.",
      .rules = R"({"if": {"anyOf": [{"required": ["expect"]}, {"required": ["expect_hex"]}]},
                   "then": {"anyOf": [{"required": ["send"]}, {"required": ["send_hex"]}]}})",
      .keys = {
          {.name = "interval",
           .value = member(&Health::interval, duration(10ms, 1h)),
           .help = "Each host is probed at this interval. Without probes, a host that is down is first tried again "
                   "after `interval` times `failures`."},
          {.name = "failures",
           .value = member(&Health::failures, integer<std::uint32_t>(1, 100)),
           .help = "A host is down after this many failures with no reply in between."},
          {.name = "send",
           .value = member(&Health::send, text_probe()),
           .example = "ping",
           .help = "This text is sent to each host as a probe."},
          {.name = "send_hex",
           .value = member(&Health::send, hex_probe()),
           .only = &kWithoutSend,
           .example = "00 ff 1a",
           .help = "These bytes are sent to each host as a probe."},
          {.name = "expect",
           .value = member(&Health::expect, text_probe()),
           .example = "pong",
           .help = "The answer to a probe must contain this text, and `\"\"` demands an answer of any kind. Without "
                   "it, a host that has never answered passes unless ICMP refuses the probe."},
          {.name = "expect_hex",
           .value = member(&Health::expect, hex_probe()),
           .only = &kWithoutExpect,
           .example = "00 ff 1a",
           .help = "The answer to a probe must contain these bytes."},
      }};
  return section;
}

void read_health(Network& network, const Input& input) {
  Problems& problems = input.context.problems;
  Fields fields(input.node, "'health'", problems);
  health_section().read(network.health, fields, input.context);
  fields.finish();
  if (network.health.expect && fields.find("send") == nullptr && fields.find("send_hex") == nullptr) {
    problems.add(input.node.position, "no probe is sent, so there is nothing to expect; add 'send' or 'send_hex'");
  }
}

}  // namespace mesagate::config
