// The keys of a network's health checks.
#include <fmt/ranges.h>

#include "config/sections.hpp"
#include "config/words.hpp"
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

/// The name must fit into a query (RFC 1035, section 2.3.4).
std::string parse_probed_name(std::string_view text) {
  if (text == ".") return ".";
  const bool is_switch = std::ranges::count(kBooleans, lower_case(text), &Word<bool>::text) != 0;
  if (is_switch || text.find_first_not_of("0123456789.") == std::string_view::npos)
    throw ParseError("'{}' is not a DNS name; write the name that each host is asked for, such as example.net", text);
  const std::string_view name = text.ends_with('.') ? text.substr(0, text.size() - 1) : text;
  bool is_valid = name.size() <= 253 &&
                  lower_case(name).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_.") == std::string::npos;
  for (std::size_t begin = 0; begin <= name.size();) {
    const std::size_t end = std::min(name.find('.', begin), name.size());
    is_valid = is_valid && end != begin && end - begin <= 63;
    begin = end + 1;
  }
  if (!is_valid) throw ParseError("'{}' is not a DNS name, such as example.net", text);
  return std::string(text);
}

HttpProbe parse_http_probe(std::string_view text) {
  if (!text.starts_with(':'))
    throw ParseError("'{}' is not a port and a path, such as \":8080/healthz\"; each host is asked at its own address",
                     text);
  const std::size_t slash = std::min(text.find('/'), text.size());
  const std::string_view path = slash == text.size() ? "/" : text.substr(slash);
  if (!std::ranges::all_of(path, [](char letter) { return letter > ' ' && letter <= '~' && letter != '#'; }))
    throw ParseError("a path has only visible ASCII characters, and no '#'; write a space as %20");
  return {static_cast<std::uint16_t>(parse_integer(text.substr(1, slash - 1), 1, 65535)), parse_probe(path)};
}

Format<HttpProbe> http_probe() {
  return scalar<HttpProbe>({"`:PORT/PATH`", R"({"type": "string", "pattern": "^:[0-9]+(/[!-~]*)?$"})"},
                           parse_http_probe,
                           [](const HttpProbe& probe) { return Json(fmt::format(":{}{}", probe.port, probe.path)); });
}

constexpr Condition<Health> kOnlyProbe{
    .help = "A network has only one kind of probe.",
    .schema = R"({"not": {"anyOf": [{"required": ["send"]}, {"required": ["send_hex"]}, {"required": ["dns", "tcp"]},
                                    {"required": ["dns", "http"]}, {"required": ["tcp", "http"]}]}})",
    .refusal = [](const Health& health, Fields& /*fields*/) -> std::optional<std::string_view> {
      if (health.has_probe()) return "is a second kind of probe; keep one of 'send', 'dns', 'tcp' and 'http'";
      return std::nullopt;
    }};

constexpr Condition<Health> kWithProbe{
    .help = "It needs a probe.",
    .schema = R"({"anyOf": [{"required": ["send"]}, {"required": ["send_hex"]}, {"required": ["dns"]},
                            {"required": ["tcp"]}, {"required": ["http"]}]})",
    .refusal = [](const Health& /*health*/, Fields& fields) -> std::optional<std::string_view> {
      for (const std::string_view key : {"send", "send_hex", "dns", "tcp", "http"}) {
        if (fields.find(key) != nullptr) return std::nullopt;
      }
      return "counts probes, and none is sent; add 'send', 'dns', 'tcp' or 'http'";
    },
    .is_printed = [](const Health& health) { return health.has_probe(); }};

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
          "A network's `health` sets how hosts that are down are found. With or without a probe, ICMP errors and "
          "missing routes count as failures, and so do unanswered requests on a route with `replies` or "
          "`protocol: dns`.",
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
          {.name = "dns",
           .value = member(
               &Health::dns,
               text_value({"a DNS name", R"({"type": "string", "pattern": "^[A-Za-z0-9._-]+$"})"}, parse_probed_name)),
           .is_recent = true,
           .only = &kOnlyProbe,
           .example = "example.net",
           .help = "The probe is a DNS query for this name's A record. It passes with NOERROR or NXDOMAIN."},
          {.name = "tcp",
           .value = member(&Health::tcp, optional(integer<std::uint16_t>(1, 65535))),
           .is_recent = true,
           .only = &kOnlyProbe,
           .example = "514",
           .help = "The probe is a TCP connection to this port of the host. It passes once it is accepted."},
          {.name = "http",
           .value = member(&Health::http, optional(http_probe())),
           .is_recent = true,
           .only = &kOnlyProbe,
           .example = ":8080/healthz",
           .help = "The probe is an HTTP GET request to this port and path of the host. It passes with a status from "
                   "200 to 399."},
          {.name = "rise",
           .value = member(&Health::rise, integer<std::uint32_t>(1, 100)),
           .is_recent = true,
           .only = &kWithProbe,
           .help = "A host that is down must pass this many probes in a row. With 2 or more, a host that relapses "
                   "needs up to four times as many."},
          {.name = "timeout",
           .value = member(&Health::timeout, optional(duration(10ms, 1h))),
           .is_recent = true,
           .if_absent = "for probes, what `interval` and `failures` allow; for requests, 2s",
           .example = "500ms",
           .help = "A probe fails if it has had no answer for this long. It is also how long a host may take to reply "
                   "on a route with `replies`, which beside a probe is at least 2s."},
      }};
  return section;
}

void read_health(Network& network, const Input& input) {
  Problems& problems = input.context.problems;
  Fields fields(input.node, "'health'", problems);
  health_section().read(network.health, fields, input.context);
  fields.finish();
  if (network.health.expect && fields.find("send") == nullptr && fields.find("send_hex") == nullptr) {
    problems.add(input.node.position, "{}",
                 network.health.has_probe()
                     ? "'expect' is only for 'send' and 'send_hex'; remove it"
                     : "no probe is sent, so there is nothing to expect; add 'send' or 'send_hex'");
  }
}

}  // namespace mesagate::config
