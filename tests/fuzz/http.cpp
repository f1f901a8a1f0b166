// Any bytes are either refused, or a request that names at most one host, and that host gets past no check unseen.
#include <fmt/format.h>

#include "base/parse.hpp"
#include "daemon/admin/http_request.hpp"
#include "router/explain/question.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

std::size_t occurrences(std::string_view text, std::string_view part) {
  std::size_t count = 0;
  for (std::size_t at = text.find(part); at != std::string_view::npos; at = text.find(part, at + 1)) ++count;
  return count;
}

bool passes_on_loopback(std::string_view text) {
  auto parsed = parse_request(text);
  auto* request = std::get_if<HttpRequest>(&parsed);
  if (request == nullptr) return false;
  request->local = Ip::from(in6addr_loopback);
  return is_host_allowed(*request, {});
}

void check_parameters(const HttpRequest& request) try {
  request.allow_parameters({"client", "limit"});
  const std::optional<std::string> client = request.parameter("client");
  ensure(client != "" && !request.parameter("order"), "no parameter passes that is empty or unknown");
  if (!client) return;
  const ClientFilter filter = ClientFilter::parse(*client);
  ensure(ClientFilter::parse(filter.to_string()) == filter, "a filter reads back from its text");
  ensure(Question::parse(*client, ":53", request.parameter("limit")).client.is_one_address(),
         "a question is about one address");
} catch (const ParseError& error) {
  ensure(*error.what() != '\0', "a refusal says why");
}

void check_request(const HttpRequest& request, const std::string& head) {
  ensure(head.starts_with("GET " + request.path) || head.starts_with("HEAD " + request.path), "it only reads the path");
  ensure(request.path.starts_with('/') && request.path.find('?') == std::string::npos, "the path is only a path");
  ensure(parse_request(head).index() == 0 && std::get<HttpRequest>(parse_request(head)) == request,
         "what follows the head changes nothing");
  ensure(occurrences(lower_case(head), "\nhost:") == (request.host ? 1 : 0), "no Host header is overlooked");
  ensure(request.parameter("limit").value_or("").size() <= request.query.size(), "decoding makes nothing longer");
  check_parameters(request);

  for (const std::size_t line_end : {head.find("\r\n"), head.size() - 4}) {
    ensure(!passes_on_loopback(std::string(head).insert(line_end, "\r\nHost: rebound.example")),
           "no other header gets a foreign name through");
  }
  if (request.host && *request.host != "localhost" && passes_on_loopback(head)) {
    ensure(request.host->find_first_not_of(request.host->starts_with('[') ? "[]:.0123456789abcdef" : ".0123456789") ==
               std::string::npos,
           "only an address passes without being listed");
  }
}

void run_http(Bytes input) {
  const std::string_view text = text_of(input);
  const auto parsed = parse_request(text);
  if (const auto* drop_reason = std::get_if<HttpResponse>(&parsed)) {
    ensure(drop_reason->status == 400 || drop_reason->status == 405, "a refusal blames the client");
  } else {
    const std::size_t end = text.find("\r\n\r\n");
    ensure(end != std::string_view::npos, "an unfinished request is refused");
    check_request(std::get<HttpRequest>(parsed), std::string(text.substr(0, end + 4)));
  }

  const std::string_view value = text.substr(0, 32);
  HttpRequest request{.query = "other=1&name="};
  for (const char letter : value) request.query += fmt::format("%{:02x}", static_cast<unsigned char>(letter));
  ensure(request.parameter("name") == value, "any bytes can be the value of a parameter");
}

std::vector<Blob> http_seeds() {
  std::vector<Blob> seeds;
  for (const std::string_view text :
       {"GET /sessions?a=b&limit=%31%0 HTTP/1.1\r\nHost: 127.0.0.1:9180\r\nAccept: */*\r\n\r\n",
        "GET /sessions?client=[2001:db8::1]:53&limit=1 HTTP/1.0\r\n\r\n",
        "GET /?client=192.0.2.0%2f24 HTTP/1.0\r\n\r\n", "HEAD /healthz HTTP/1.0\r\n\r\nbody",
        "GET /metrics HTTP/1.1\r\nhost:\t[::ffff:127.0.0.1]:1 \r\n\r\n",
        "GET http://a.example/ HTTP/1.1\r\nHost: a\r\n b\r\nHost: c\r\n\r\n",
        "GET / HTTP/1.1\r\nHost: LocalHost.\r\n\r\n"}) {
    seeds.emplace_back(text.begin(), text.end());
  }
  return seeds;
}

}  // namespace

Target http_target() { return {"http", run_http, http_seeds}; }

}  // namespace mesagate::fuzz
