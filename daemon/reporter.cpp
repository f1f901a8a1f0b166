#include "daemon/reporter.hpp"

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
                .connection_limit = gateway_.tcp_server.connection_limit()};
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

std::vector<SessionStatus> Reporter::sessions(std::size_t most, SessionOrder order) {
  const RunningConfig running = gateway_.running();
  std::unordered_map<DriverId, std::string> interfaces;
  for (const DriverSet& set : running.drivers()) interfaces[set.id] = set.name;
  std::unordered_map<NetworkId, std::string> networks;
  for (const config::Network& network : running.config->networks) networks[network_id(network.name)] = network.name;
  for (const config::Route& route : running.config->routes) {
    for (const std::string& to : route.to) networks[network_id(to)] = to;
  }
  std::map<GatewayId, std::string> gateways = gateway_.router.gateway_names();

  std::vector<SessionStatus> all;
  const auto now = Clock::now();
  Lanes& lanes = gateway_.lanes;
  const auto records = order == SessionOrder::any ? lanes.record(most) : busiest(lanes.record(SIZE_MAX), most, now);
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
  const bool by_rate = order == SessionOrder::busiest_first;
  tcp::Server& server = gateway_.tcp_server;
  for (const tcp::ConnectionRecord& record :
       by_rate ? busiest(server.list(SIZE_MAX), most, now) : server.list(most - std::min(most, all.size()))) {
    all.push_back(status_of(record, interfaces[record.flow.driver], networks[record.network], now));
  }
  if (by_rate)
    std::stable_sort(all.begin(), all.end(), [](const auto& one, const auto& other) { return one.rate > other.rate; });
  all.resize(std::min(most, all.size()));
  return all;
}

}  // namespace mesagate
