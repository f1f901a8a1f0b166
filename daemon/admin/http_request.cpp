#include "daemon/admin/http_request.hpp"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <charconv>
#include <set>

#include "base/parse.hpp"

namespace mesagate {
namespace {

constexpr auto kNowhere = std::string_view::npos;
constexpr std::string_view kLineEnd = "\r\n";
constexpr std::string_view kBlanks = " \t";
constexpr std::string_view kFieldNameLetters = "abcdefghijklmnopqrstuvwxyz0123456789!#$%&'*+-.^_`|~";

HttpResponse bad_request(std::string_view why) { return {.status = 400, .body = fmt::format("{}\n", why)}; }

/// Removes the first line from `text`. Gives nothing if the line is unfinished, or has a byte that another reader could
/// take for its end.
std::optional<std::string_view> take_line(std::string_view& text) {
  const std::size_t end = text.find_first_of(std::string_view("\r\n\0", 3));
  if (end == kNowhere || !text.substr(end).starts_with(kLineEnd)) return std::nullopt;
  const std::string_view line = text.substr(0, end);
  text.remove_prefix(end + kLineEnd.size());
  return line;
}

std::string host_in(std::string_view value) {
  value.remove_prefix(std::min(value.find_first_not_of(kBlanks), value.size()));
  value = value.substr(0, value.find_last_not_of(kBlanks) + 1);
  const std::size_t before_port = value.find_last_not_of("0123456789");
  if (before_port != kNowhere && value[before_port] == ':') value = value.substr(0, before_port);
  if (value.ends_with('.')) value.remove_suffix(1);
  return lower_case(value);
}

// Whatever could hide a second Host header is refused, as RFC 9112 asks: a folded line, or a blank before the colon.
std::variant<HttpRequest, HttpResponse> with_headers(HttpRequest request, std::string_view text) {
  while (const auto line = take_line(text)) {
    if (line->empty()) return request;
    const std::size_t colon = line->find(':');
    const std::string name = lower_case(line->substr(0, colon));
    if (colon == kNowhere || name.empty() || name.find_first_not_of(kFieldNameLetters) != kNowhere) break;
    if (name != "host") continue;
    if (request.host) return bad_request("there is more than one Host header");
    request.host = host_in(line->substr(colon + 1));
  }
  return bad_request("a header is malformed");
}

bool is_ip_literal(const std::string& host) {
  in6_addr ignored{};
  if (host.starts_with('[') && host.ends_with(']'))
    return ::inet_pton(AF_INET6, host.substr(1, host.size() - 2).c_str(), &ignored) == 1;
  return ::inet_pton(AF_INET, host.c_str(), &ignored) == 1;
}

}  // namespace

std::variant<HttpRequest, HttpResponse> parse_request(std::string_view text) {
  const std::string_view line = take_line(text).value_or("");
  const std::size_t start = line.find(' ');
  const std::size_t end = line.rfind(" HTTP/1.");
  if (end == kNowhere || end == start) return bad_request("not HTTP");
  const std::string_view method = line.substr(0, start);
  if (method != "GET" && method != "HEAD") return HttpResponse{.status = 405, .body = "this endpoint is read-only\n"};
  const std::string_view target = line.substr(start + 1, end - start - 1);
  // A whole URL, as a proxy is sent, would name a host beside that of the Host header.
  if (!target.starts_with('/')) return bad_request("the target must be a path, as in /status");
  const std::size_t mark = std::min(target.find('?'), target.size());
  return with_headers({.path = std::string(target.substr(0, mark)),
                       .query = std::string(target.substr(std::min(mark + 1, target.size())))},
                      text);
}

bool is_host_allowed(const HttpRequest& request, std::span<const std::string> names) {
  // Every browser sends a Host header, but simple health checks do not.
  if (!request.local.is_loopback() || !request.host) return true;
  const std::string& host = *request.host;
  return host == "localhost" || is_ip_literal(host) || std::find(names.begin(), names.end(), host) != names.end();
}

void HttpRequest::allow_parameters(std::initializer_list<std::string_view> known) const {
  std::set<std::string_view> seen;
  for (std::string_view rest = query; !rest.empty();) {
    const std::string_view pair = rest.substr(0, rest.find('&'));
    rest.remove_prefix(std::min(pair.size() + 1, rest.size()));
    const std::string_view name = pair.substr(0, pair.find('='));
    if (pair.empty() || name == "_") continue;  // scripts in browsers add _=TIME to get past caches
    const auto refusal = [&](std::string_view fault) {
      if (known.size() == 0) return ParseError("the parameter '{}' {}; {} takes none", name, fault, path);
      return ParseError("the parameter '{}' {}; {} takes {}", name, fault, path, fmt::join(known, ", "));
    };
    if (std::find(known.begin(), known.end(), name) == known.end()) throw refusal("is unknown");
    if (!seen.insert(name).second) throw refusal("is repeated");
    if (pair.size() <= name.size() + 1) throw refusal("has no value");
  }
}

std::optional<std::string> HttpRequest::parameter(std::string_view name) const {
  const std::size_t start = ("&" + query).find(fmt::format("&{}=", name));
  if (start == std::string::npos) return std::nullopt;
  std::string value;
  for (std::size_t index = start + name.size() + 1; index < query.size() && query[index] != '&'; ++index) {
    const std::string_view digits = std::string_view(query).substr(index + 1, 2);
    unsigned char byte = 0;
    const bool escape = query[index] == '%' && digits.size() == 2 &&
                        std::from_chars(digits.begin(), digits.end(), byte, 16).ptr == digits.end();
    value += escape ? static_cast<char>(byte) : query[index];
    if (escape) index += 2;
  }
  return value;
}

}  // namespace mesagate
