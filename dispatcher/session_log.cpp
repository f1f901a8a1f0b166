#include "dispatcher/session_log.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "net/udp_socket.hpp"

namespace mesagate {
namespace {

/// Gives 0 for a leg that has no socket.
std::uint16_t upstream_port_of(const LegRecord& leg) {
  return leg.descriptor < 0 ? 0 : local_address_of(leg.descriptor).port;
}

std::string logged_host_of(const LegRecord& leg) {
  switch (leg.kind) {
    case LegRecord::Kind::nowhere: return "none";
    case LegRecord::Kind::gateway: return "remote";
    case LegRecord::Kind::rotation: return "per-datagram";
    case LegRecord::Kind::host:
    case LegRecord::Kind::group: break;
  }
  return leg.address.to_string();
}

}  // namespace

void log_session(Log& log, SessionRecord record, std::string_view reason) {
  std::vector<std::uint16_t> ports(record.legs.size());
  std::transform(record.legs.begin(), record.legs.end(), ports.begin(), upstream_port_of);
  log.session_line([ended = std::move(record), ports = std::move(ports), reason] {
    std::vector<std::string> hosts(ended.legs.size());
    std::transform(ended.legs.begin(), ended.legs.end(), hosts.begin(), logged_host_of);
    const TrafficStats& traffic = ended.traffic;
    return fmt::format(
        "session ended: client={} listener={} host={} upstream_port={} seconds={:.3f} packets_out={} bytes_out={} "
        "packets_in={} bytes_in={} reason={}",
        ended.flow.client.to_string(), ended.flow.local.to_string(), fmt::join(hosts, ","), fmt::join(ports, ","),
        std::chrono::duration<double>(ended.activity.last - ended.activity.began).count(), traffic.out.packets,
        traffic.out.bytes, traffic.in.packets, traffic.in.bytes, reason);
  });
}

}  // namespace mesagate
