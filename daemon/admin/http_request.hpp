// Reads the head of an HTTP request, and judges the host that it names. There are no sockets here, so that the fuzzer
// reaches all of it.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <variant>

#include "base/address.hpp"

namespace mesagate {

struct HttpResponse {
  int status = 200;
  std::string content_type = "text/plain; charset=utf-8";
  std::string body{};
};

struct HttpRequest {
  /// The decoded value that the query gives this name.
  [[nodiscard]] std::optional<std::string> parameter(std::string_view name) const;
  /// Throws ParseError if the query has a parameter that is not among these, is repeated, or has no value.
  void allow_parameters(std::initializer_list<std::string_view> known) const;

  friend bool operator==(const HttpRequest&, const HttpRequest&) = default;

  std::string path{};
  std::string query{};                // still percent-encoded
  std::optional<std::string> host{};  // the Host header in lower case, without its port and its trailing dot
  Ip local{};                         // our end of the connection, which the server fills in
};

/// A GET or HEAD request, or the response that refuses the text. What follows the first empty line is ignored.
std::variant<HttpRequest, HttpResponse> parse_request(std::string_view text);

/// Guards against DNS rebinding, in which a web page points its own name at loopback and so may read what is there.
/// Such a request still bears the page's name. On a loopback connection only an IP address, localhost and `names` pass.
bool is_host_allowed(const HttpRequest& request, std::span<const std::string> names);

}  // namespace mesagate
