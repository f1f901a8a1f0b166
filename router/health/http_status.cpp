#include "router/health/http_status.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace mesagate {
namespace {

std::optional<int> read_status_line(std::string_view text) {
  constexpr std::string_view kPattern = "HTTP/1.# ###";
  for (std::size_t at = 0; at < std::min(text.size(), kPattern.size()); ++at) {
    const bool fits = kPattern[at] == '#' ? text[at] >= '0' && text[at] <= '9' : text[at] == kPattern[at];
    if (!fits) return kNotHttp;
  }
  if (text.size() <= kPattern.size()) return std::nullopt;
  int status = 0;
  for (const char digit : text.substr(kPattern.size() - 3, 3)) status = 10 * status + (digit - '0');
  const char next = text[kPattern.size()];
  return status >= 100 && (next == ' ' || next == '\r' || next == '\n') ? status : kNotHttp;
}

std::optional<int> read_final_status(std::string_view text) {
  for (;;) {
    const std::optional<int> status = read_status_line(text);
    if (!status || *status / 100 != 1) return status;
    const std::size_t last_line_end = std::min(text.find("\n\r\n"), text.find("\n\n"));
    if (last_line_end == std::string_view::npos) return std::nullopt;
    text.remove_prefix(text.find('\n', last_line_end + 1) + 1);
  }
}

}  // namespace

std::string http_get(std::string_view authority, std::string_view path) {
  return fmt::format("GET {} HTTP/1.1\r\nHost: {}\r\nUser-Agent: mesagate\r\nConnection: close\r\n\r\n", path,
                     authority);
}

std::optional<int> http_status_of(std::string_view response) {
  const std::optional<int> status = read_final_status(response.substr(0, kMaxBytesBeforeStatus));
  return !status && response.size() >= kMaxBytesBeforeStatus ? kNotHttp : status;
}

}  // namespace mesagate
