#include "drivers/offload/network_stack.hpp"

#include <linux/rtnetlink.h>
#include <linux/xfrm.h>
#include <sys/socket.h>

#include "drivers/offload/conntrack.hpp"
#include "net/netlink.hpp"
#include "net/udp_socket.hpp"

namespace mesagate::offload {
namespace {

/// Reads the settings from the socket itself, so that the rules agree with it whatever has set them.
Side side_of_upstream(int socket, const Address& host) {
  return {local_address_of(socket), host, socket_option<std::uint32_t>(socket, SO_BINDTOIFINDEX),
          socket_option<std::uint32_t>(socket, SO_MARK)};
}

// The ports and the DSCP are given because policy rules and routes with several next hops may choose by them.
NetlinkBody route_question_for(const Side& side, std::uint8_t dscp) {
  const std::uint32_t device = side.remote.ip.scope != 0 ? side.remote.ip.scope : side.device;
  NetlinkBody body = route_question(side.remote.ip, {side.local.ip, device, side.mark}, dscp);
  body.put(RTA_IP_PROTO, std::uint8_t{IPPROTO_UDP});
  body.put(RTA_SPORT, htons(side.local.port)).put(RTA_DPORT, htons(side.remote.port));
  return body;
}

NetlinkClient::Answer ask_for_ipsec_policies(NetlinkClient& ipsec) {
  return ipsec.ask(XFRM_MSG_GETSPDINFO, NetlinkBody(std::uint32_t{0}));
}

constexpr std::uint32_t group_bit(unsigned group) { return 1U << (group - 1); }
constexpr std::uint32_t kPathGroups = group_bit(RTNLGRP_NEIGH) | group_bit(RTNLGRP_IPV4_ROUTE) |
                                      group_bit(RTNLGRP_IPV6_ROUTE) | group_bit(RTNLGRP_IPV4_RULE) |
                                      group_bit(RTNLGRP_IPV6_RULE) | group_bit(RTNLGRP_NEXTHOP);

class KernelNetworkStack final : public NetworkStack {
 public:
  explicit KernelNetworkStack(std::shared_ptr<const Machine> machine) : machine_(std::move(machine)) {
    if (machine_->has_conntrack) conntrack_.emplace();
    if (machine_->has_ipsec) ipsec_.emplace(NETLINK_XFRM);
    has_ipsec_policies_ = finds_ipsec_policies();
  }

  std::variant<RewriteRules, State> rules_for(const FlowSockets& flow) override {
    const auto listener = machine_->listener_devices.find(flow.interface);
    if (listener == machine_->listener_devices.end()) return State::device;
    const Side client{flow.local, flow.client, listener->second};
    const auto to_client = path_of(client, flow.policy.dscp.value_or(0));
    if (const auto* obstacle = std::get_if<State>(&to_client)) return *obstacle;
    const Side host = side_of_upstream(flow.upstream, flow.host);
    const auto to_host = path_of(host, flow.policy.dscp.value_or(0));
    if (const auto* obstacle = std::get_if<State>(&to_host)) return *obstacle;
    if (has_ipsec_policies_) return State::ipsec;
    HeaderPolicy policy = flow.policy;
    policy.trains = machine_->gso;
    return RewriteRules(client, std::get<KernelRoute>(to_client), host, std::get<KernelRoute>(to_host), policy);
  }

  Connections keep_connections(const RewriteRules& rules) override {
    return conntrack_ ? conntrack_->keep(rules.client(), rules.host()) : Connections{};
  }

  // Nobody waits on the socket, so a lane with no offloaded flow sleeps through all of this.
  Changes read_changes() override {
    Changes changes;
    const bool whole = notifications_.read_notifications([&](std::uint16_t type, Bytes body) {
      if (type != RTM_NEWNEIGH && type != RTM_DELNEIGH && type != RTM_GETNEIGH) changes.paths_changed = true;
      if (type != RTM_NEWNEIGH || header_of<ndmsg>(body).ndm_state != NUD_FAILED) return;
      if (const auto ip = ip_in_attribute(find_attribute(body, sizeof(ndmsg), NDA_DST)))
        changes.failed_neighbours.insert(*ip);
    });
    has_ipsec_policies_ = finds_ipsec_policies();
    if (!whole || has_ipsec_policies_) changes.paths_changed = true;
    return changes;
  }

 private:
  std::variant<KernelRoute, State> path_of(const Side& side, std::uint8_t dscp) {
    if (!machine_->addresses.contains(side.local.ip))
      return side.local.ip.is_loopback() ? State::device : State::address;
    const auto [error, route] = routes_.ask(RTM_GETROUTE, route_question_for(side, dscp));
    const auto attribute = [body = route](std::uint16_t type) { return find_attribute(body, sizeof(rtmsg), type); };
    if (error != 0) return State::route;
    const auto device = machine_->devices.find(header_of<std::uint32_t>(attribute(RTA_OIF)));
    if (device == machine_->devices.end()) return State::device;
    if (header_of<rtmsg>(route).rtm_type != RTN_UNICAST || !attribute(RTA_ENCAP_TYPE).empty()) return State::route;

    // RTA_VIA is a router of the other family (RFC 8950), and begins with that family's number.
    const Bytes via = attribute(RTA_VIA);
    const Bytes router = via.size() > sizeof(sa_family_t) ? via.subspan(sizeof(sa_family_t)) : attribute(RTA_GATEWAY);
    const auto metric = [&](std::uint16_t type, std::uint32_t otherwise) {
      const auto value = header_of<std::uint32_t>(find_attribute(attribute(RTA_METRICS), 0, type));
      return value != 0 ? value : otherwise;
    };
    const Machine::Limits& limits = side.remote.ip.is_v4() ? device->second.ipv4 : device->second.ipv6;
    return KernelRoute{device->first, ip_in_attribute(router).value_or(side.remote.ip),
                       std::min(limits.mtu, metric(RTAX_MTU, limits.mtu)),
                       static_cast<std::uint8_t>(metric(RTAX_HOPLIMIT, limits.hop_limit))};
  }

  // Which flows a policy covers is not worked out. One mistake would send in the clear what was to be encrypted.
  bool finds_ipsec_policies() {
    if (!ipsec_) return false;
    const auto [error, body] = ask_for_ipsec_policies(*ipsec_);
    const auto counts = header_of<xfrmu_spdinfo>(find_attribute(body, sizeof(std::uint32_t), XFRMA_SPD_INFO));
    return error != 0 || counts.incnt != 0 || counts.outcnt != 0;
  }

  std::shared_ptr<const Machine> machine_;
  NetlinkClient routes_{NETLINK_ROUTE};
  NetlinkClient notifications_{NETLINK_ROUTE, kPathGroups};
  std::optional<Conntrack> conntrack_;
  std::optional<NetlinkClient> ipsec_;
  bool has_ipsec_policies_ = false;  // as of the last read_changes()
};

}  // namespace

bool kernel_has_ipsec() try {
  NetlinkClient ipsec(NETLINK_XFRM);
  return ask_for_ipsec_policies(ipsec).error == 0;
} catch (const std::system_error&) {
  return false;
}

std::unique_ptr<NetworkStack> make_network_stack(std::shared_ptr<const Machine> machine) {
  return std::make_unique<KernelNetworkStack>(std::move(machine));
}

}  // namespace mesagate::offload
