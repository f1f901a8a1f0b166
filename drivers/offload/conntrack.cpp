#include "drivers/offload/conntrack.hpp"

#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_conntrack.h>
#include <sys/socket.h>

namespace mesagate::offload {
namespace {

constexpr std::uint16_t kGetStatistics = NFNL_SUBSYS_CTNETLINK << 8U | IPCTNL_MSG_CT_GET_STATS;
constexpr std::uint16_t kGetConnection = NFNL_SUBSYS_CTNETLINK << 8U | IPCTNL_MSG_CT_GET;
constexpr std::uint16_t kChangeConnection = NFNL_SUBSYS_CTNETLINK << 8U | IPCTNL_MSG_CT_NEW;

/// Names the tracked connection that this side's datagrams belong to, whichever end began it.
NetlinkBody connection_of(const Side& side) {
  const bool v4 = side.remote.ip.is_v4();
  NetlinkBody addresses;
  addresses.put_bytes(v4 ? CTA_IP_V4_SRC : CTA_IP_V6_SRC, side.local.ip.raw());
  addresses.put_bytes(v4 ? CTA_IP_V4_DST : CTA_IP_V6_DST, side.remote.ip.raw());
  NetlinkBody ports;
  ports.put(CTA_PROTO_NUM, std::uint8_t{IPPROTO_UDP});
  ports.put(CTA_PROTO_SRC_PORT, htons(side.local.port)).put(CTA_PROTO_DST_PORT, htons(side.remote.port));
  NetlinkBody body(nfgenmsg{static_cast<std::uint8_t>(v4 ? AF_INET : AF_INET6), NFNETLINK_V0, 0});
  body.nest(CTA_TUPLE_ORIG, NetlinkBody().nest(CTA_TUPLE_IP, addresses).nest(CTA_TUPLE_PROTO, ports));
  return body;
}

std::uint32_t number_in(Bytes message, std::uint16_t type) {
  return ntohl(header_of<std::uint32_t>(find_attribute(message, sizeof(nfgenmsg), type)));
}

}  // namespace

bool Conntrack::is_available() try {
  const Side nobody{{Ip::any_v4(), 1}, {Ip::any_v4(), 1}};
  return NetlinkClient(NETLINK_NETFILTER).ask(kGetConnection, connection_of(nobody)).error == ENOENT;
} catch (const std::system_error&) {
  return false;
}

Connections Conntrack::keep(const Side& client, const Side& host) {
  const Connections found{keep(client), keep(host)};
  const bool has_neither = found.client == Tracking::hidden && found.host == Tracking::hidden;
  return has_neither && !has_entries() ? Connections{} : found;
}

// The kernel gives a UDP stream that has had a reply this timeout by default. It also marks it as assured, which keeps
// a full table from evicting it.
Tracking Conntrack::keep(const Side& side) {
  constexpr std::uint32_t kSecondsToKeep = 120;
  constexpr std::uint32_t kSecondsOfSlack = 10;  // so that a flow which is checked often is seldom changed
  NetlinkBody connection = connection_of(side);
  const auto [error, entry] = netlink_.ask(kGetConnection, connection);
  if (error != 0) return Tracking::hidden;
  const std::uint32_t status = number_in(entry, CTA_STATUS);
  if ((status & IPS_NAT_MASK) != 0) return Tracking::nat;

  const bool prolongs = number_in(entry, CTA_TIMEOUT) < kSecondsToKeep - kSecondsOfSlack;
  const bool assures = (status & IPS_SEEN_REPLY) != 0 && (status & IPS_ASSURED) == 0;
  if (prolongs) connection.put(CTA_TIMEOUT, htonl(kSecondsToKeep));
  if (assures) connection.put(CTA_STATUS, htonl(status | IPS_ASSURED));
  if (prolongs || assures) netlink_.ask(kChangeConnection, connection);
  return Tracking::found;
}

bool Conntrack::has_entries() {
  const auto [error, statistics] = netlink_.ask(kGetStatistics, NetlinkBody(nfgenmsg{}));
  return error != 0 || number_in(statistics, CTA_STATS_GLOBAL_ENTRIES) != 0;
}

}  // namespace mesagate::offload
