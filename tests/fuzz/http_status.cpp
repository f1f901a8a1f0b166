// Whatever a host answers to an HTTP probe, the verdict comes within a bound, and does not depend on how the bytes are
// cut into pieces.
#include "router/health/http_status.hpp"

#include <string>

#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

void run_http_status(Bytes input) {
  const std::string_view text = text_of(input);
  const std::optional<int> status = http_status_of(text);
  if (status.value_or(kNotHttp) != kNotHttp) {
    ensure(text.starts_with("HTTP/1.") && *status >= 200 && *status <= 999, "only a final HTTP response has a status");
    ensure(text.find(' ' + std::to_string(*status)) != std::string_view::npos, "the status is in the response");
  }
  for (std::size_t size = 0; size < text.size(); size += 1 + size / 16) {
    const std::optional<int> early = http_status_of(text.substr(0, size));
    ensure(!early || early == status, "further bytes do not change a verdict");
  }
  ensure(http_status_of(std::string(text).append(kMaxBytesBeforeStatus, 'x')).has_value(), "reading is bounded");
}

std::vector<Blob> http_status_seeds() {
  std::vector<Blob> seeds;
  for (const std::string_view text :
       {"HTTP/1.1 200 OK\r\n\r\nfine", "HTTP/1.0 503\n\n", "HTTP/1.1 103 Hints\r\nLink: a\r\n\r\nHTTP/1.1 302 \r\n"})
    seeds.emplace_back(text.begin(), text.end());
  return seeds;
}

}  // namespace

Target http_status_target() { return {"http-status", run_http_status, http_status_seeds}; }

}  // namespace mesagate::fuzz
