#include "daemon/reporter.hpp"

#include "config/words.hpp"

namespace mesagate {
namespace {

/// By the bytes a second since each began. The extra second keeps a lookup that has just begun from seeming busy.
std::vector<SessionRecord> busiest(std::vector<SessionRecord> records, std::size_t most, Clock::time_point now) {
  const auto rate = [now](const SessionRecord& record) {
    const double seconds = std::chrono::duration<double>(now - record.activity.began).count();
    return static_cast<double>(record.traffic.out.bytes + record.traffic.in.bytes) / (seconds + 1);
  };
  const auto end = records.begin() + static_cast<std::ptrdiff_t>(std::min(most, records.size()));
  std::partial_sort(records.begin(), end, records.end(),
                    [&](const SessionRecord& one, const SessionRecord& other) { return rate(one) > rate(other); });
  records.erase(end, records.end());
  return records;
}

}  // namespace

Status Reporter::status() {
  Status status{.sessions = session_count(),
                .buffers_used = gateway_.pool.in_use(),
                .buffers = gateway_.pool.capacity(),
                .router = router_status()};
  auto in = gateway_.shared.enter();
  const LifetimeStats totals = gateway_.with_current_counts(in->lifetime);
  status.name = in->running.config->name;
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
    for (const LegRecord& saved : record.legs) {
      const bool direct = saved.kind == LegRecord::Kind::host || saved.kind == LegRecord::Kind::group;
      std::string host = saved.kind == LegRecord::Kind::rotation ? "per-datagram" : "";
      if (direct) host = saved.address.to_string();
      session.targets.push_back({networks[saved.network], std::move(host), gateways[saved.exit]});
    }
  }
  return all;
}

}  // namespace mesagate
