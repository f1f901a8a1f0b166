// The part of Gateway that the admin endpoint reads.
#include "config/words.hpp"
#include "daemon/gateway.hpp"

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

LaneStats Gateway::read_counters() {
  LaneStats counted = lanes_.read();
  counted.events.add("ports_reused_early", ports_.reused_early());
  counted.events.add("session_lines_dropped", log_.session_lines_dropped());
  return counted;
}

Status Gateway::status() {
  Status status{.sessions = budget_.sessions.used(),
                .buffers_used = pool_.in_use(),
                .buffers = pool_.capacity(),
                .router = router_.status()};
  auto in = running_.enter();
  const LaneStats lanes = read_counters();
  status.name = in->config->name;
  status.lifetime = in->lifetime;
  status.events = in->lifetime.events;
  status.events += lanes.events;
  status.events.add("log_lines_dropped", log_.lines_dropped());  // it begins anew with each binary
  status.latency = in->lifetime.retired_latency;
  status.latency += lanes.latency;
  status.packets = in->lifetime.retired_packets;
  status.packets += lanes.stats;
  for (const RunningInterface& interface : in->interfaces) {
    const config::Interface& settings = interface.settings;
    status.interfaces.push_back({settings.name, std::string(word_for(settings.type, config::kInterfaceTypes)),
                                 interface.is_exit() ? "" : settings.listen.to_string(), interface.stats()});
    status.interfaces.back().waiting_for = interface.waiting_for;
    status.packets += status.interfaces.back().packets;
  }
  return status;
}

std::vector<SessionStatus> Gateway::sessions(std::size_t most, SessionOrder order) {
  const RunningConfig running = *running_.enter();
  std::unordered_map<DriverId, std::string> interfaces;
  for (const RunningInterface& interface : running.interfaces) interfaces[interface.id] = interface.settings.name;
  std::unordered_map<NetworkId, std::string> networks;
  for (const config::Network& network : running.config->networks) networks[network_id(network.name)] = network.name;
  for (const config::Route& route : running.config->routes) {
    for (const std::string& to : route.to) networks[network_id(to)] = to;
  }
  std::map<GatewayId, std::string> gateways = router_.gateway_names();

  std::vector<SessionStatus> all;
  const auto now = Clock::now();
  const auto records = order == SessionOrder::any ? lanes_.record(most) : busiest(lanes_.record(SIZE_MAX), most, now);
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
