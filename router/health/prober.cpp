#include "router/health/prober.hpp"

#include "crypto/primitives.hpp"
#include "packet/dns/message.hpp"
#include "packet/proxy_header.hpp"
#include "router/health/http_status.hpp"

namespace mesagate {

bool Prober::send(const config::Health& settings, const ProbedHost& host) {
  if (settings.probes_by_tcp()) return connect(settings, host);
  if (!settings.dns.empty()) {
    constexpr std::uint16_t kTypeA = 1;
    const Blob name = dns::encode_name(settings.dns).value_or(Blob{0});  // the config has checked it
    query_ = dns::make_query(static_cast<std::uint16_t>(random_number()), name, kTypeA);
  }
  WireBuilder probe;
  if (host.expects_proxy_header) probe.put_bytes(local_proxy_header());
  probe.put_bytes(settings.send ? bytes_of(*settings.send) : Bytes(query_));
  return socket_.send(host.address, host.broadcast, host.outbound, probe.bytes);
}

bool Prober::connect(const config::Health& settings, const ProbedHost& host) {
  const Address address{host.address.ip, settings.http ? settings.http->port : settings.tcp.value_or(0)};
  WireBuilder request;
  // Another port is another service, which `client_address` says nothing about.
  if (host.expects_proxy_header && address == host.address) request.put_bytes(local_proxy_header());
  if (settings.http) {
    Address unscoped = address;  // a zone means nothing to the host (RFC 6874, section 4)
    unscoped.ip.scope = 0;
    const std::string authority =
        host.name.empty() ? unscoped.to_string() : fmt::format("{}:{}", host.name, address.port);
    request.put_bytes(bytes_of(http_get(authority, settings.http->path)));
  }
  return connection_.open(address, host.outbound, std::move(request.bytes), settings.http.has_value());
}

ProbeFindings Prober::collect(const config::Health& settings) {
  if (settings.probes_by_tcp()) return connection_.collect();
  return socket_.collect([&](Bytes answer, ProbeFindings& findings) {
    if (!settings.dns.empty()) return judge_dns(answer, findings);
    const bool is_right = text_of(answer).find(settings.expect.value_or("")) != std::string_view::npos;
    (is_right ? findings.answered : findings.wrong_answer) = true;
  });
}

void Prober::judge_dns(Bytes answer, ProbeFindings& findings) const {
  const auto query = dns::read_query(query_);
  if (!query || dns::id_of(answer) != dns::id_of(query_)) return;  // it may be a late answer to an earlier probe
  const auto rcode = dns::read_answer(answer, *query);
  if (rcode == dns::Rcode::noerror || rcode == dns::Rcode::nxdomain) {
    findings.answered = true;
    return;
  }
  findings.wrong_answer = true;
  findings.detail = rcode ? fmt::format("it answers {}", dns::name_of(*rcode)) : "its answer does not match the query";
}

}  // namespace mesagate
