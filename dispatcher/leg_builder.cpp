#include "dispatcher/leg_builder.hpp"

#include "dispatcher/session.hpp"
#include "drivers/udp/upstream_socket.hpp"
#include "packet/proxy_header.hpp"

namespace mesagate {
namespace {

// Where the members of a group talk from the group's own port, as in mDNS, so must a relay: it sends from its listener.
// From any other port a client expects its answers by unicast, and they need an upstream socket to come back to.
bool needs_upstream(const Session& session, const Target& target) {
  return target.visit([](const HostDestination&) { return true; }, [](const RotationDestination&) { return true; },
                      [&](const GroupDestination& group) {
                        return group.transparent ||
                               (session.flow().client.port != group.address.port && session.policy().replies != 0);
                      },
                      [](const GatewayDestination&) { return false; }, [](const NoDestination&) { return false; });
}

Blob header_for(const Flow& flow, const Target& target) {
  const config::ClientAddress method = target.socket().client_address;
  const bool proxied = method == config::ClientAddress::proxy_v2 || method == config::ClientAddress::proxy_v2_first;
  return proxied ? proxy_header(flow.client, flow.local) : Blob();
}

// The class is the one that the session began in, even if a reload has changed it. With another class, the exit would
// see a new flow, and give it a new port.
Egress egress_over_link(const Session& session, NeighbourId next_hop, Envelope envelope) {
  envelope.traffic_class = LaneId::of_session(session.id()).traffic_class;
  return {.driver = driver_of(next_hop),
          .kind = Egress::Kind::to_neighbour,
          .hops_left = Envelope::kHopLimit,
          .treatment = session.policy().link_treatment(),
          .neighbour = next_hop,
          .remote = session.flow().client,
          .local = session.flow().local,
          .header = envelope.encode()};
}

UpstreamRequest request_for(const Session& session, const Leg& leg, const Address& host) {
  const Flow& flow = session.flow();
  return {session.id(), host, flow.client, leg.socket_options(), {}, flow.driver, flow.origin};
}

}  // namespace

// Hosts know a flow by its upstream port, so sockets are kept wherever possible. First each target takes the socket
// that already leads to it. Then the spare ones are redirected to the new targets. Only what is left over is closed.
std::vector<Leg> LegBuilder::build(const Session& session, std::vector<Target> targets, std::vector<Leg> old) {
  std::erase_if(old, [](const Leg& leg) { return !leg.has_upstream(); });
  std::vector<Leg> legs;
  legs.reserve(targets.size());
  for (Target& target : targets) keep_upstream(session, legs.emplace_back(Leg{std::move(target)}), old);
  for (Leg& leg : legs) connect(session, leg, legs, old);
  for (const Leg& leg : old) {
    if (UpstreamSockets* sockets = tx_queues_.upstream_sockets(leg.egress.driver))
      sockets->drain_upstream(leg.egress.upstream);
    return_to_budget(leg);
  }
  return legs;
}

void LegBuilder::keep_upstream(const Session& session, Leg& leg, std::vector<Leg>& spare) {
  const auto kept = std::find_if(spare.begin(), spare.end(), [&](const Leg& old) {
    return old.address() == leg.address() && old.socket_options() == leg.socket_options();
  });
  if (kept == spare.end() || !needs_upstream(session, leg.target)) return;
  // A reload may have given the socket's port another use. Redirecting the socket then moves it to a free one.
  UpstreamSockets* sockets = tx_queues_.upstream_sockets(kept->egress.driver);
  if (sockets != nullptr && sockets->holds_reserved_port(kept->egress.upstream)) return;
  kept->target = std::move(leg.target);
  leg = std::move(*kept);
  spare.erase(kept);
}

void LegBuilder::connect(const Session& session, Leg& leg, std::span<const Leg> all, std::vector<Leg>& spare) {
  const auto use_upstream = [&] {
    if (!leg.has_upstream()) open_upstream(session, leg, all, spare);
    leg.egress.header = header_for(session.flow(), leg.target);
  };
  leg.target.visit([&](const HostDestination&) { use_upstream(); }, [&](const RotationDestination&) { use_upstream(); },
                   [&](const GroupDestination& group) {
                     if (needs_upstream(session, leg.target)) return use_upstream();
                     const Ip any = group.address.ip.is_v4() ? Ip::any_v4() : Ip::any_v6();
                     leg.egress = {.driver = group.driver, .remote = group.address, .local = {any, group.address.port}};
                   },
                   [&](const GatewayDestination& gateway) {
                     leg.egress = egress_to(gateway, session, leg.target);
                     if (gateway.next_hop == NeighbourId{}) leg.drop_reason = DropReason::no_path;
                   },
                   [&](const NoDestination& none) { leg.drop_reason = none.reason; });
  leg.egress.fragment = session.policy().fragment;
}

void LegBuilder::reopen(const Session& session, Leg& leg) {
  std::vector<Leg> no_spare;
  leg.drop_reason.reset();
  leg.error = 0;
  connect(session, leg, session.legs(), no_spare);
}

void LegBuilder::add_siblings(UpstreamRequest& request, std::span<const Leg> legs) const {
  if (!request.options.transparent) return;
  for (const Leg& leg : legs) {
    if (leg.has_upstream() && leg.socket_options().transparent) request.siblings.push_back(descriptor_of(leg));
  }
}

void LegBuilder::open_upstream(const Session& session, Leg& leg, std::span<const Leg> all, std::vector<Leg>& spare) {
  UpstreamSockets* sockets = tx_queues_.upstream_sockets(session.flow().driver);
  UpstreamRequest request = request_for(session, leg, leg.address());
  add_siblings(request, all);
  add_siblings(request, spare);
  // A socket that served a copy may still hold replies, and they must not reach the client.
  const bool may_redirect = !spare.empty() && (!leg.target.returns_replies || spare.front().target.returns_replies);
  UpstreamResult result{.drop_reason = DropReason::socket_error, .error = EAGAIN};  // what the lack of a port gives
  if (sockets == nullptr) {
    result = {.drop_reason = DropReason::closed};
  } else if (may_redirect) {
    result = sockets->redirect_upstream(spare.front().egress.upstream, request);
    return_to_budget(spare.front());
    spare.erase(spare.begin());
  } else if (const Quota* ports = port_quota(request.options); ports == nullptr || ports->used() < ports->limit()) {
    result = sockets->open_upstream(request);
  }

  if (result.upstream == UpstreamId{}) {
    if (means_no_route(result.error) && leg.target.host() != nullptr) leg.target.host()->report(Fault::no_route);
    leg.drop_reason = result.drop_reason;
    leg.error = result.error;
    return;
  }
  leg.egress = {.driver = session.flow().driver,
                .kind = Egress::Kind::from_upstream,
                .upstream = result.upstream,
                .remote = request.host};
  take_from_budget(leg);
}

Egress LegBuilder::egress_to(const GatewayDestination& gateway, const Session& session, const Target& target) const {
  return egress_over_link(session, gateway.next_hop,
                          {.to = gateway.exit,
                           .from = self_,
                           .flow = session.id(),
                           .network = target.network,
                           .idle = std::chrono::ceil<std::chrono::milliseconds>(session.policy().idle),
                           .replies = target.returns_replies ? session.policy().replies : std::uint16_t{0},
                           .port_offset = gateway.port_offset,
                           .client = session.flow().client,
                           .local = session.flow().local});
}

Egress LegBuilder::build_reply_egress(const Session& session, NeighbourId reply_hop) const {
  const Flow& flow = session.flow();
  if (!flow.is_remote())
    return {.driver = flow.driver, .fragment = session.policy().fragment, .remote = flow.client, .local = flow.local};
  return egress_over_link(
      session, reply_hop,
      {.kind = Envelope::Kind::reply, .to = flow.origin, .from = self_, .flow = session.origin_id()});
}

void LegBuilder::close(const Leg& leg, bool has_all_replies) {
  if (!leg.has_upstream()) return;
  // What has had no answer may still wait in the socket for ARP, and would take up the next session's send buffer.
  if (UpstreamSockets* sockets = tx_queues_.upstream_sockets(leg.egress.driver))
    leg.unanswered == 0 ? sockets->recycle_upstream(leg.egress.upstream, has_all_replies)
                        : sockets->close_upstream(leg.egress.upstream);
  return_to_budget(leg);
}

void LegBuilder::adopt(const Session& session, Leg& leg, Descriptor socket) {
  UpstreamSockets* sockets = tx_queues_.upstream_sockets(session.flow().driver);
  if (sockets == nullptr || !socket.valid()) return;
  const UpstreamRequest request = request_for(session, leg, leg.egress.remote);
  leg.egress.driver = session.flow().driver;
  leg.egress.kind = Egress::Kind::from_upstream;
  leg.egress.upstream = sockets->adopt_upstream(std::move(socket), request).upstream;
  if (leg.has_upstream()) take_from_budget(leg);
}

Descriptor LegBuilder::release(Leg& leg) {
  UpstreamSockets* sockets = tx_queues_.upstream_sockets(leg.egress.driver);
  if (!leg.has_upstream() || sockets == nullptr) return {};
  return_to_budget(leg);
  return sockets->release_upstream(std::exchange(leg.egress.upstream, {}));
}

int LegBuilder::descriptor_of(const Leg& leg) const {
  UpstreamSockets* sockets = tx_queues_.upstream_sockets(leg.egress.driver);
  return leg.has_upstream() && sockets != nullptr ? sockets->descriptor_of(leg.egress.upstream) : -1;
}

Quota* LegBuilder::port_quota(const UpstreamOptions& options) const {
  if (options.transparent || options.fixed_port != 0) return nullptr;
  return options.source ? &budget_.bound_ports : &budget_.ports;
}

void LegBuilder::take_from_budget(const Leg& leg) {
  budget_.descriptors.take();
  if (Quota* ports = port_quota(leg.socket_options())) ports->take();
}

void LegBuilder::return_to_budget(const Leg& leg) {
  budget_.descriptors.give_back();
  if (Quota* ports = port_quota(leg.socket_options())) ports->give_back();
}

}  // namespace mesagate
