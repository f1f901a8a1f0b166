#include "daemon/reporter.hpp"

#include <fmt/format.h>

#include "config/words.hpp"

namespace mesagate {
namespace {

Clock::time_point began(const SessionRecord& record) { return record.activity.began; }
Clock::time_point began(const tcp::ConnectionRecord& record) { return record.began; }
std::uint64_t all_bytes(const SessionRecord& record) { return record.traffic.out.bytes + record.traffic.in.bytes; }
std::uint64_t all_bytes(const tcp::ConnectionRecord& record) { return record.bytes_out + record.bytes_in; }

/// The bytes a second since it began. The extra second keeps a lookup that has just begun from seeming busy.
template <class Record>
double rate_of(const Record& record, Clock::time_point now) {
  return static_cast<double>(all_bytes(record)) / (std::chrono::duration<double>(now - began(record)).count() + 1);
}

template <class Record>
std::vector<Record> busiest(std::vector<Record> records, std::size_t most, Clock::time_point now) {
  const auto end = records.begin() + static_cast<std::ptrdiff_t>(std::min(most, records.size()));
  std::partial_sort(records.begin(), end, records.end(),
                    [&](const Record& one, const Record& other) { return rate_of(one, now) > rate_of(other, now); });
  records.erase(end, records.end());
  return records;
}

SessionStatus status_of(const tcp::ConnectionRecord& record, const std::string& interface, const std::string& network,
                        Clock::time_point now) {
  SessionStatus status{
      record.flow.client, record.flow.local, interface, "", std::max<Duration>(now - record.last_active, {}), {}};
  status.traffic = {{0, record.bytes_out}, {0, record.bytes_in}};
  status.rate = rate_of(record, now);
  status.is_tcp = true;
  for (const tcp::HostRecord& host : record.hosts) status.targets.push_back({network, host.address.to_string(), ""});
  if (status.targets.empty()) status.targets.push_back({network, "", ""});
  return status;
}

}  // namespace

Status Reporter::status() {
  Status status{.sessions = session_count(),
                .buffers_used = gateway_.pool.in_use(),
                .buffers = gateway_.pool.capacity(),
                .router = router_status(),
                .connections = connection_count(),
                .connection_limit = gateway_.tcp_server.connection_limit(),
                .most_refused = gateway_.tcp_server.most_refused()};
  auto in = gateway_.shared.enter();
  const LifetimeStats totals = gateway_.with_current_counts(in->lifetime);
  status.name = in->running.config->name;
  status.config_hash = in->running.config->hash;
  status.failed_reload = totals.failed_reload;
  status.failed_upgrade = totals.failed_upgrade;
  status.started = totals.started;
  status.events = totals.events;
  status.events.add("log_lines_dropped", gateway_.log.lines_dropped());  // it begins anew with each binary
  status.latency = totals.retired_latency;
  status.packets = totals.retired_packets;
  for (const RunningInterface& one : in->running.interfaces) {
    status.interfaces.push_back({one.settings.name, std::string(word_for(one.settings.type, config::kInterfaceTypes)),
                                 one.settings.listen.to_string(), one.drivers.stats(), one.waiting_for});
  }
  if (const auto& exit = in->running.exit) status.interfaces.push_back({exit->name, "udp", "", exit->stats()});
  for (const InterfaceStatus& one : status.interfaces) status.packets += one.packets;
  return status;
}

SessionList Reporter::sessions(std::size_t most, SessionOrder order, const std::optional<ClientFilter>& clients) {
  const RunningConfig running = gateway_.running();
  std::unordered_map<DriverId, std::string> interfaces;
  for (const DriverSet& set : running.drivers()) interfaces[set.id] = set.name;
  std::unordered_map<NetworkId, std::string> networks;
  for (const config::Network& network : running.config->networks) networks[network_id(network.name)] = network.name;
  for (const config::Route& route : running.config->routes) {
    for (const std::string& to : route.to) networks[network_id(to)] = to;
  }
  std::map<GatewayId, std::string> gateways = gateway_.router.gateway_names();

  const bool by_rate = order == SessionOrder::busiest_first;
  const std::size_t wanted = by_rate ? SIZE_MAX : most;
  std::vector<SessionRecord> records;
  std::vector<tcp::ConnectionRecord> connections = gateway_.tcp_server.list(clients ? SIZE_MAX : wanted, clients);
  std::size_t total = session_count() + connection_count();
  if (clients) {
    total = gateway_.lanes.record(*clients, wanted, records) + connections.size();
  } else {
    records = gateway_.lanes.record(wanted);
  }
  const auto now = Clock::now();
  if (by_rate) records = busiest(std::move(records), most, now);
  if (by_rate) connections = busiest(std::move(connections), most, now);

  std::vector<SessionStatus> all;
  for (const SessionRecord& record : records) {
    const Flow& flow = record.flow;
    SessionStatus& session = all.emplace_back(SessionStatus{
        flow.client, flow.local, interfaces[flow.driver], gateways[flow.origin], now - record.activity.last, {}});
    session.server_name = record.server_name.value_or("");
    session.offload = record.offload;
    session.traffic = record.traffic;
    session.rate = rate_of(record, now);
    for (const LegRecord& saved : record.legs) {
      const bool direct = saved.kind == LegRecord::Kind::host || saved.kind == LegRecord::Kind::group;
      std::string host = saved.kind == LegRecord::Kind::rotation ? "per-datagram" : "";
      if (direct) host = saved.address.to_string();
      session.targets.push_back({networks[saved.network], std::move(host), gateways[saved.exit]});
    }
  }
  for (const tcp::ConnectionRecord& record : connections)
    all.push_back(status_of(record, interfaces[record.flow.driver], networks[record.network], now));
  if (by_rate)
    std::stable_sort(all.begin(), all.end(), [](const auto& one, const auto& other) { return one.rate > other.rate; });
  all.resize(std::min(most, all.size()));
  return {std::move(all), total};
}

Explanation Reporter::explain(const Question& question) {
  constexpr std::size_t kMostOfOnePort = 256;
  std::vector<SessionRecord> records;
  const std::size_t sessions =
      gateway_.lanes.record(question.client, question.client.port ? kMostOfOnePort : 0, records);
  std::vector<RunningFlow> flows;
  for (const SessionRecord& record : records) {
    if (record.is_retired) continue;
    RunningFlow& flow = flows.emplace_back(RunningFlow{record.flow, record.server_name});
    for (const LegRecord& leg : record.legs) flow.places.push_back({leg.network, leg.address, leg.exit});
  }
  Explanation explanation = gateway_.router.explain(question, flows);
  explanation.sessions = sessions + gateway_.tcp_server.list(SIZE_MAX, question.client).size();
  for (const RunningInterface& one : gateway_.running().interfaces) {
    if (one.settings.name == explanation.interface && !one.waiting_for.empty())
      explanation.notes.push_back(fmt::format("The interface receives nothing yet. It waits for {}.", one.waiting_for));
  }
  return explanation;
}

}  // namespace mesagate
