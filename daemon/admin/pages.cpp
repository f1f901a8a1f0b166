#include "daemon/admin/pages.hpp"

#include <fmt/format.h>

#include "daemon/admin/metrics.hpp"
#include "daemon/admin/page_files.hpp"
#include "daemon/admin/readiness.hpp"
#include "daemon/admin/status_json.hpp"
#include "log/text.hpp"

namespace mesagate {
namespace {

constexpr std::size_t kUsualSessions = 1000;
constexpr std::size_t kMostSessions = 100'000;

HttpResponse json_page(std::string body) { return {.content_type = "application/json", .body = std::move(body)}; }

HttpResponse status_page(Reporter& gateway, const HttpRequest& request) {
  request.allow_parameters({});
  return json_page(status_json(gateway.status()));
}

HttpResponse sessions_page(Reporter& gateway, const HttpRequest& request) {
  request.allow_parameters({"client", "limit", "order"});
  const auto client = request.parameter("client");
  const auto limit = request.parameter("limit");
  const auto order = request.parameter("order");
  if (order && *order != "busiest") return {.status = 400, .body = "the only order is 'busiest'\n"};
  const auto clients = client ? std::optional(ClientFilter::parse(*client)) : std::nullopt;
  const SessionList list = gateway.sessions(limit ? parse_integer(*limit, 0, kMostSessions) : kUsualSessions,
                                            order ? SessionOrder::busiest_first : SessionOrder::any, clients);
  return json_page(sessions_json(list.sessions, list.total, clients));
}

HttpResponse explain_page(Reporter& gateway, const HttpRequest& request) {
  request.allow_parameters({"client", "listener", "server_name"});
  const auto client = request.parameter("client");
  const auto listener = request.parameter("listener");
  if (!client || !listener)
    return {.status = 400, .body = "name a client and a listener, as in /explain?client=192.0.2.1&listener=:53\n"};
  return json_page(
      explanation_json(gateway.explain(Question::parse(*client, *listener, request.parameter("server_name")))));
}

HttpResponse trace_page(Reporter& gateway, const HttpRequest& request) {
  request.allow_parameters({"network"});
  const auto network = request.parameter("network");
  if (!network) return {.status = 400, .body = "name a network, as in /trace?network=NAME\n"};
  return json_page(trace_json(*network, gateway.trace(*network)));
}

// The config is read only for a name, because a report may be holding its monitor.
bool is_allowed(Reporter& gateway, const HttpRequest& request) {
  return is_host_allowed(request, {}) || is_host_allowed(request, gateway.config()->admin_names);
}

HttpResponse refuse_host(const HttpRequest& request) {
  return {.status = 403,
          .body = fmt::format("the host name '{}' is refused, as a guard against DNS rebinding; add it to "
                              "'admin_names' in the config, or ask by IP address\n",
                              printable(request.host.value_or("")))};
}

}  // namespace

PageKind page_kind(const HttpRequest& request) {
  const std::string& path = request.path;
  if (path == "/status" || path == "/metrics" || path == "/sessions" || path == "/explain" || path == "/readyz")
    return PageKind::report;
  return path == "/trace" ? PageKind::trace : PageKind::instant;
}

HttpResponse admin_page(Reporter& gateway, const HttpRequest& request) try {
  if (!is_allowed(gateway, request)) return refuse_host(request);
  if (request.path == "/status") return status_page(gateway, request);
  // Scrapers and links add parameters of their own, so the metrics and the status page's files ignore all.
  if (request.path == "/metrics")
    return {.content_type = "text/plain; version=0.0.4", .body = metrics_text(gateway.status())};
  if (request.path == "/sessions") return sessions_page(gateway, request);
  if (request.path == "/explain") return explain_page(gateway, request);
  if (request.path == "/trace") return trace_page(gateway, request);
  if (request.path == "/readyz") return readiness_page(gateway, request);
  if (auto file = page_file(request.path)) return std::move(*file);
  if (request.path != "/healthz")
    return {.status = 404,
            .body = "the pages are /, /status, /metrics, /healthz, /readyz, /sessions, /explain and /trace\n"};
  request.allow_parameters({});
  return gateway.is_forwarding() ? HttpResponse{.body = "forwarding\n"}
                                 : HttpResponse{.status = 503, .body = "stopping\n"};
} catch (const ParseError& error) {
  return {.status = 400, .body = printable(error.what()) + "\n"};
}

}  // namespace mesagate
