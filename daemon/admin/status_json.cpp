#include "daemon/admin/status_json.hpp"

#include <cmath>
#include <nlohmann/json.hpp>

namespace mesagate {
namespace {

using Json = nlohmann::json;

std::string dumped(const Json& json) { return json.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n"; }

Json or_null(const std::string& text) { return text.empty() ? Json() : Json(text); }

double milliseconds(Duration duration) { return static_cast<double>(duration / std::chrono::microseconds(1)) / 1000; }

Json describe(const PacketStats& stats) {
  Json dropped = Json::object();
  for (std::size_t reason = 0; reason < kDropReasons; ++reason) {
    if (stats.dropped.at(reason) != 0)
      dropped[std::string(name_of(static_cast<DropReason>(reason)))] = stats.dropped.at(reason);
  }
  return {{"received", stats.received},  {"copied", stats.copied}, {"forwarded", stats.forwarded},
          {"queued", stats.queued},      {"dropped", dropped},     {"lost_in_kernel", stats.lost_in_kernel},
          {"offloaded", stats.offloaded}};
}

Json describe(const MostDropped& dropped, const char* unit) {
  const std::chrono::seconds now = coarse_time();
  Json by_reason = Json::object();
  for (const DroppedSource& one : dropped.sources) {
    if (one.is_forgotten(now)) continue;
    by_reason[std::string(one.reason)].push_back({{"source", one.name()},
                                                  {unit, one.count},
                                                  {"first_s_ago", (now - one.first).count()},
                                                  {"last_s_ago", (now - one.last).count()}});
  }
  return by_reason;
}

Json with_traffic(Json json, const TrafficStats& traffic) {
  json.update({{"packets_out", traffic.out.packets},
               {"bytes_out", traffic.out.bytes},
               {"packets_in", traffic.in.packets},
               {"bytes_in", traffic.in.bytes}});
  return json;
}

Json describe(const InterfaceStatus& one) {
  return {{"name", one.name},
          {"type", one.type},
          {"listen", or_null(one.listen)},
          {"waiting_for", or_null(one.waiting_for)},
          {"packets", describe(one.packets)}};
}

Json describe(const RouteStatus& rule) {
  Json json = with_traffic({{"from", rule.from},
                            {"source", rule.source},
                            {"source_count", rule.source_count},
                            {"server_name", or_null(rule.server_name)},
                            {"to", rule.to}},
                           rule.traffic);
  if (rule.sessions) json["sessions"] = *rule.sessions;
  return json;
}

const char* state_of(const HostStatus& host) {
  if (!host.address) return "unresolved";
  if (host.up) return "up";
  return host.on_trial ? "trial" : "down";
}

/// The Unix time of that long ago, in whole seconds.
std::int64_t unix_time_before(Duration age) {
  return (std::chrono::system_clock::now().time_since_epoch() - age) / std::chrono::seconds(1);
}

Json describe(const DnsStats& stats, std::uint32_t open_queries) {
  Json answers = Json::object();
  for (std::size_t rcode = 0; rcode < dns::kRcodes; ++rcode) {
    if (stats.answers.at(rcode) != 0)
      answers[std::string(dns::name_of(static_cast<dns::Rcode>(rcode)))] = stats.answers.at(rcode);
  }
  return {{"answers", answers},
          {"retries", stats.retries},
          {"timeouts", stats.timeouts},
          {"open_queries", open_queries},
          {"delay_ms", answers.empty() ? Json() : Json(milliseconds(stats.smoothed_delay))}};
}

Json describe(const HostStatus& host) {
  Json bind = Json::array();
  for (const Ip& ip : host.bind) bind.push_back(ip.to_string());
  Json address;
  if (host.address) address = host.address->port != 0 ? host.address->to_string() : host.address->ip.to_string();
  return with_traffic({{"network", host.network},
                       {"host", host.host},
                       {"address", address},
                       {"up", host.up},
                       {"state", state_of(host)},
                       {"down_reason", or_null(std::string(wording_of(host.down_reason).name))},
                       {"down_detail", or_null(host.down_detail)},
                       {"down_since", host.down_for ? Json(unix_time_before(*host.down_for)) : Json()},
                       {"down_for_s", host.down_for ? Json(*host.down_for / std::chrono::seconds(1)) : Json()},
                       {"sessions", host.sessions},
                       {"errors", host.errors},
                       {"weight", host.weight},
                       {"drained", host.is_drained()},
                       {"backup", host.backup},
                       {"discovered_by", or_null(host.discovered_by)},
                       {"bind", bind},
                       {"waits_for_bind", host.waits_for_source},
                       {"device", or_null(host.device)},
                       {"mark", host.mark},
                       {"dns", host.dns ? describe(*host.dns, host.open_queries) : Json()}},
                      host.traffic);
}

/// What a link shares with the path that carries its traffic. `loss` is that of the worse direction.
Json with_quality(Json json, const LinkPathStatus& path) {
  const auto share = [&](double loss) { return path.loss ? Json(std::round(loss * 10000) / 10000) : Json(); };
  const auto unless_zero = [](std::uint64_t number) { return number != 0 ? Json(number) : Json(); };
  const LinkLoss loss = path.loss.value_or(LinkLoss{});
  json.update({{"rtt_ms", path.round_trip ? Json(milliseconds(*path.round_trip)) : Json()},
               {"mtu", unless_zero(path.mtu)},
               {"max_payload", unless_zero(path.max_payload)},
               {"rate_bps", unless_zero(path.rate)},
               {"rate_auto", path.is_rate_automatic},
               {"rate_in_bps", unless_zero(path.rate_in)},
               {"queue_bytes", path.queue_bytes},
               {"queue_ms", milliseconds(path.queue_delay)},
               {"loss", share(std::max(loss.out, loss.in))},
               {"loss_out", share(loss.out)},
               {"loss_in", share(loss.in)}});
  return json;
}

Json describe(const LinkStatus& link) {
  Json paths = Json::array();
  for (const LinkPathStatus& path : link.paths) {
    paths.push_back(with_quality({{"id", path.id},
                                  {"address", path.address},
                                  {"uplink", or_null(path.uplink)},
                                  {"state", path.state},
                                  {"active", paths.empty() && link.cost.has_value()},
                                  {"standby", path.standby},
                                  {"lossy", path.lossy}},
                                 path));
  }
  const Json json{{"interface", link.interface},
                  {"neighbour", or_null(link.neighbour)},
                  {"address", link.address},
                  {"state", link.state},
                  {"refused_routes", link.refused_routes},
                  {"refusals", link.refusals},
                  {"cost", link.cost ? Json(*link.cost) : Json()},
                  {"version", link.version ? Json(*link.version) : Json()},
                  {"lacks", link.lacks},
                  {"repaired", link.traffic.repaired},
                  {"retransmitted", link.traffic.retransmitted},
                  {"ecn_marked", link.traffic.marked},
                  {"paths", paths}};
  return with_traffic(with_quality(json, link.paths.empty() ? LinkPathStatus{} : link.paths.front()), link.traffic);
}

Json describe(const RefusedKeyStatus& refused) {
  return {{"interface", refused.interface}, {"key", refused.key},
          {"name", refused.name},           {"address", refused.address},
          {"reason", refused.reason},       {"age_s", refused.age / std::chrono::seconds(1)}};
}

Json describe(const Ban& ban) {
  const auto left = ban.time_left(Clock::now());
  return {{"prefix", ban.prefix.to_string()}, {"left_s", left ? Json(left->count()) : Json()}};
}

Json describe(const Drain& drain) { return {{"network", drain.network}, {"host", drain.host}}; }

Json describe(const MeshRouteStatus& path) {
  return {{"gateway", path.gateway},
          {"next_hop", path.next_hop},
          {"interface", or_null(path.interface)},
          {"metric", path.metric}};
}

Json describe(const SessionStatus& session) {
  Json targets = Json::array();
  for (const auto& target : session.targets) {
    targets.push_back(
        {{"network", target.network}, {"host", or_null(target.host)}, {"gateway", or_null(target.gateway)}});
  }
  const bool is_offloaded = session.offload == offload::State::offloaded;
  return {{"client", session.client.to_string()},
          {"local", session.local.to_string()},
          {"transport", session.is_tcp ? "tcp" : "udp"},
          {"interface", session.interface},
          {"origin", or_null(session.origin)},
          {"server_name", or_null(session.server_name)},
          {"silent_ms", milliseconds(session.silent)},
          {"packets_out", session.traffic.out.packets},
          {"bytes_out", session.traffic.out.bytes},
          {"packets_in", session.traffic.in.packets},
          {"bytes_in", session.traffic.in.bytes},
          {"offloaded", is_offloaded},
          {"not_offloaded_because", is_offloaded ? Json() : Json(name_of(session.offload))},
          {"to", targets}};
}

Json describe(const Explanation::Rule& rule) {
  return {{"source", rule.source},
          {"source_file", or_null(rule.source_file)},
          {"server_name", or_null(rule.server_name)},
          {"file", or_null(rule.file)},
          {"line", rule.line != 0 ? Json(rule.line) : Json()}};
}

Json describe(const Explanation::Way& way) {
  return {{"outcome", way.outcome()},
          {"network", or_null(way.network)},
          {"copy", way.is_copy},
          {"hosts", way.hosts},
          {"gateway", or_null(way.gateway)},
          {"next_hop", or_null(way.next_hop)},
          {"grounds", or_null(way.grounds)},
          {"one_of", way.one_of},
          {"reason", way.reason ? Json(name_of(*way.reason)) : Json()},
          {"detail", way.detail}};
}

template <class Items>
Json describe_all(const Items& items) {
  Json list = Json::array();
  for (const auto& item : items) list.push_back(describe(item));
  return list;
}

Json describe_failure(const std::optional<FailedChange>& change) {
  if (!change) return nullptr;
  return {{"errors", change->errors},
          {"age_s", (Clock::now() - change->time) / std::chrono::seconds(1)},
          {"latest", change->is_latest}};
}

void add_networks(Json& json, const std::vector<NetworkStatus>& networks) {
  json["routes"] = json["unreachable"] = Json::array();
  for (const NetworkStatus& network : networks) {
    if (network.paths.empty()) {
      json["unreachable"].push_back({{"network", network.name}, {"reason", network.problem}});
      continue;
    }
    Json route = describe(network.paths.front());
    route.update({{"network", network.name}, {"alternatives", describe_all(std::span(network.paths).subspan(1))}});
    json["routes"].push_back(std::move(route));
  }
}

}  // namespace

std::string status_json(const Status& status) {
  Json json{{"name", status.name},
            {"version", MESAGATE_VERSION},
            {"uptime_s", (Clock::now() - status.started) / std::chrono::seconds(1)},
            {"config_hash", or_null(status.config_hash)},
            {"last_failed_reload", describe_failure(status.failed_reload)},
            {"last_failed_upgrade", describe_failure(status.failed_upgrade)},
            {"sessions", status.sessions},
            {"tcp", {{"connections", status.connections}, {"limit", status.connection_limit}}},
            {"buffers", {{"used", status.buffers_used}, {"limit", status.buffers}}},
            {"packets", describe(status.packets)},
            {"interfaces", describe_all(status.interfaces)},
            {"forwarding", describe_all(status.router.routes)},
            {"hosts", describe_all(status.router.hosts)},
            {"links", describe_all(status.router.links)},
            {"gateways", describe_all(status.router.gateways)},
            {"refused_keys", describe_all(status.router.refused_keys)},
            {"bans",
             {{"count", status.router.ban_count}, {"limit", Bans::kMost}, {"list", describe_all(status.router.bans)}}},
            {"drains", describe_all(status.router.drains)},
            {"name_conflicts", status.router.name_conflicts}};
  json["most_dropped"] = describe(status.packets.most_dropped, "packets");
  json["most_refused"] = describe(status.most_refused, "connections");
  add_networks(json, status.router.networks);
  for_each_counter(status.events, [&](const EventCounter& counter, std::uint64_t count) {
    std::string path = "/" + std::string(counter.name);
    std::replace(path.begin(), path.end(), '.', '/');
    json[Json::json_pointer(path)] = count;
  });
  json["residence"] = {{"counts", status.latency.counts}, {"sum_s", status.latency.seconds}};
  for (std::size_t bucket = 0; bucket < LatencyHistogram::kBounds; ++bucket) {
    json["residence"]["up_to_us"].push_back(LatencyHistogram::bound(bucket).count());
  }
  return dumped(json);
}

std::string sessions_json(const std::vector<SessionStatus>& sessions, std::size_t total,
                          const std::optional<ClientFilter>& clients) {
  Json json{{"total", std::max(total, sessions.size())}, {"sessions", describe_all(sessions)}};
  if (clients) json["client"] = clients->to_string();
  return dumped(json);
}

std::string explanation_json(const Explanation& explanation) {
  const Explanation::Way& first = explanation.to.front();
  return dumped({{"client", explanation.client},
                 {"interface", explanation.interface},
                 {"local", explanation.local},
                 {"outcome", first.outcome()},
                 {"reason", first.reason ? Json(name_of(*first.reason)) : Json()},
                 {"route", explanation.route ? describe(*explanation.route) : Json()},
                 {"ban", explanation.ban ? describe(*explanation.ban) : Json()},
                 {"to", describe_all(explanation.to)},
                 {"tcp", explanation.tcp ? describe(*explanation.tcp) : Json()},
                 {"limits", explanation.limits},
                 {"sessions", explanation.sessions ? Json(*explanation.sessions) : Json()},
                 {"notes", explanation.notes}});
}

std::string trace_json(const std::string& network, const TraceResult& trace) {
  Json hops = Json::array();
  for (const TraceResult::Hop& hop : trace.hops) {
    hops.push_back({{"gateway", or_null(hop.gateway)},
                    {"rtt_ms", hop.gateway.empty() ? Json() : Json(milliseconds(hop.round_trip))}});
  }
  return dumped({{"network", network},
                 {"exit", or_null(trace.exit)},
                 {"hops", hops},
                 {"arrived", trace.arrived},
                 {"reason", or_null(trace.problem)}});
}

}  // namespace mesagate
