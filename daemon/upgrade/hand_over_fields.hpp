// The names under which version 2 of the hand-over carries each field and each enumerator.
//
// To carry something new, add a line to its record's list_fields(). A reader skips the names that it does not know, and
// leaves the fields that it is not given at their defaults. So a name that has been released must keep its type and
// its meaning for ever.
#pragma once

#include "daemon/upgrade/hand_over.hpp"

namespace mesagate::hand_over_v2 {

/// The same list of fields serves for writing a const record and for reading into one that is not.
template <class Given, class Record>
concept MaybeConst = std::same_as<std::remove_const_t<Given>, Record>;

/// A Blob that goes as one string of bytes, and not as a list of numbers.
template <class Stored>
struct ByteString {
  Stored& bytes;
};

using Listener = std::pair<ListenerName, int>;

// NOLINTBEGIN(misc-no-recursion): each level is another type, so the types bound the depth
void list_fields(MaybeConst<HandOver> auto& state, auto&& field) {
  field("file", state.file);
  field("config", state.config_text);
  field("keys", state.keys);
  field("admin", state.admin);
  field("interfaces", state.interfaces);
  field("listeners", state.listeners);
  field("mesh", state.router.mesh);
  field("addresses", state.router.dns.addresses);
  field("hosts", state.router.hosts);
  field("routes", state.router.routes);
  field("discovered", state.router.dns.discovered);
  field("lifetime", state.lifetime);
  field("sessions_numbered", state.sessions_numbered);
  field("sessions", state.sessions);
  field("resting_ports", state.resting_ports);
  field("outline", state.outline_text);
  field("exports", state.router.exports);
  field("tcp_listeners", state.tcp.listeners);
  field("tcp_connections", state.tcp.connections);
  field("queries", state.queries);
  field("lists", state.lists);
  field("bans", state.router.bans);
  field("drains", state.router.drains);
  field("control_listener", state.control.listener);
  field("control_clients", state.control.clients);
  field("config_hash", state.config_hash);
}

void list_fields(MaybeConst<control::ClientRecord> auto& client, auto&& field) {
  field("descriptor", client.descriptor);
  field("received", client.received);
  field("unsent", client.unsent);
  field("awaits_answer", client.awaits_answer);
}

void list_fields(MaybeConst<FailedChange> auto& change, auto&& field) {
  field("time", change.time);
  field("errors", change.errors);
  field("latest", change.is_latest);
}

void list_fields(MaybeConst<Ban> auto& ban, auto&& field) {
  field("ip", ban.prefix.first);
  field("length", ban.prefix.length);
  field("ends", ban.ends);
}

void list_fields(MaybeConst<Drain> auto& drain, auto&& field) {
  field("network", drain.network);
  field("host", drain.host);
  field("discovered_by", drain.discovered_by);
}

void list_fields(MaybeConst<InterfaceSnapshot> auto& interface, auto&& field) {
  field("driver", interface.driver);
  field("packets", interface.packets);
}

void list_fields(MaybeConst<Listener> auto& listener, auto&& field) {
  field("interface", listener.first.interface);
  field("port", listener.first.port);
  field("slot", listener.first.slot);
  field("descriptor", listener.second);
}

void list_fields(MaybeConst<MeshSnapshot> auto& mesh, auto&& field) {
  field("gateway", mesh.gateway);
  field("seqno", mesh.seqno);
  field("neighbours", mesh.neighbours);
  field("links", mesh.links);
  field("interfaces", mesh.interfaces);
  field("hellos", mesh.routing.hellos);
  field("destinations", mesh.routing.destinations);
}

void list_fields(MaybeConst<link::PeerEndpoint> auto& endpoint, auto&& field) {
  field("remote", endpoint.remote);
  field("local", endpoint.local);
  field("pinned", endpoint.pinned);
}

void list_fields(MaybeConst<link::LinkSnapshot> auto& link, auto&& field) {
  field("incarnation", link.incarnation);
  field("last_serial", link.last_serial);
  field("next_neighbour", link.next_neighbour);
  field("neighbours", link.neighbours);
  field("unconfirmed_keys", link.unconfirmed_keys);
  field("partial_records", link.partial_records);
  field("ordered_flows", link.ordered_flows);
  field("numbered_flows", link.numbered_flows);
  field("retransmit_records", link.retransmit_records);
}

void list_fields(MaybeConst<link::OrderSnapshot> auto& flow, auto&& field) {
  field("neighbour", flow.neighbour);
  field("flow", flow.flow);
  field("from", flow.from);
  field("to", flow.to);
  field("network", flow.network);
  field("is_reply", flow.is_reply);
  field("series", flow.series);
  field("next", flow.next);
}

void list_fields(MaybeConst<link::NeighbourSnapshot> auto& neighbour, auto&& field) {
  field("id", neighbour.id);
  field("node", neighbour.node);
  field("best", neighbour.best);
  field("paths", neighbour.paths);
  field("contexts", neighbour.contexts);
  field("protect", neighbour.protect);
  field("retransmit", neighbour.retransmit);
  field("kept_frames", neighbour.kept_frames);
}

void list_fields(MaybeConst<link::KeptFrameSnapshot> auto& frame, auto&& field) {
  field("number", frame.number);
  field("body", frame.body);
  field("datagrams", frame.datagrams);
  field("cut_record", frame.cut_record);
  field("first_sent", frame.first_sent);
  field("deadline", frame.deadline);
}

void list_fields(MaybeConst<link::ProtectSnapshot> auto& protect, auto&& field) {
  field("copies", protect.copies);
  field("originals", protect.originals);
}

void list_fields(MaybeConst<link::NodeInfo> auto& node, auto&& field) {
  field("gateway", node.gateway);
  field("incarnation", node.incarnation);
  field("name", node.name);
}

void list_fields(MaybeConst<link::PathSnapshot> auto& path, auto&& field) {
  field("keys", path.keys);
  field("endpoint", path.endpoint);
  field("listing", path.listing);
  field("listed_by_neighbour", path.listed_by_neighbour);
  field("neighbours_standby", path.neighbours_standby);
  field("mtu", path.mtu);
  field("renew_at", path.renew_at);
  field("monitor", path.monitor);
  field("renew_v3_at", path.renew_v3_at);
  field("neighbours_in", path.neighbours_in);
  field("found_rate", path.found_rate);
}

void list_fields(MaybeConst<link::Listing> auto& listing, auto&& field) {
  field("peer", listing.peer);
  field("uplink", listing.uplink);
  field("standby", listing.standby);
}

void list_fields(MaybeConst<link::KeysSnapshot> auto& keys, auto&& field) {
  field("id", keys.id);
  field("version", keys.version);
  field("sending", keys.sending);
  field("receiving", keys.receiving);
  field("control_sent", keys.control_sent);
  field("data_sent", keys.data_sent);
  field("data_due", keys.data_due);
  field("control_window", keys.control_window);
  field("data_window", keys.data_window);
  field("node", keys.node);
  field("path", keys.path);
  field("endpoint", keys.endpoint);
  field("expires", keys.expires);
  field("initiated", keys.initiated);
  field("credential", keys.credential);
  field("identified", keys.identified);
}

void list_fields(MaybeConst<link::ReplayWindow::Snapshot> auto& window, auto&& field) {
  field("newest", window.newest);
  field("words", window.words);
}

void list_fields(MaybeConst<link::MonitorSnapshot> auto& monitor, auto&& field) {
  field("seqno", monitor.seqno);
  field("heard", monitor.heard);
  field("hears_us", monitor.hears_us);
  field("neighbours_interval", monitor.neighbours_interval);
  field("expected_seqno", monitor.expected_seqno);
  field("neighbours_sent_us", monitor.neighbours_sent_us);
  field("last_hello_heard", monitor.last_hello_heard);
  field("round_trip", monitor.round_trip);
  field("loss_in", monitor.loss_in);
  field("loss_out", monitor.loss_out);
  field("lossy", monitor.lossy);
}

void list_fields(MaybeConst<link::ContextSnapshot> auto& context, auto&& field) {
  field("number", context.number);
  field("envelope", context.envelope);
}

void list_fields(MaybeConst<link::PartialRecord> auto& record, auto&& field) {
  field("key", record.key);
  field("number", record.number);
  field("missing", record.missing);
  field("bytes", record.bytes);
  field("has_end", record.has_end);
}

void list_fields(MaybeConst<babel::HelloSnapshot> auto& hellos, auto&& field) {
  field("neighbour", hellos.neighbour);
  field("seqno", hellos.seqno);
  field("expected_seqno", hellos.expected_seqno);
  field("history", hellos.history);
  field("interval_ms", hellos.interval_ms);
  field("txcost", hellos.txcost);
  field("round_trip", hellos.round_trip);
}

void list_fields(MaybeConst<babel::DestinationSnapshot> auto& entry, auto&& field) {
  field("origin", entry.destination.origin);
  field("kind", entry.destination.kind);
  field("name", entry.destination.name);
  field("routes", entry.routes);
  field("selected", entry.selected);
  field("distance_seqno", entry.distance_seqno);
  field("distance_metric", entry.distance_metric);
}

void list_fields(MaybeConst<babel::RouteSnapshot> auto& route, auto&& field) {
  field("via", route.via);
  field("seqno", route.seqno);
  field("advertised", route.advertised);
  field("lifetime", route.lifetime);
}

void list_fields(MaybeConst<LinkTraffic> auto& link, auto&& field) {
  field("interface", link.interface);
  field("remote", link.remote);
  field("traffic", link.traffic);
  field("repaired", link.traffic.repaired);
  field("retransmitted", link.traffic.retransmitted);
  field("ecn_marked", link.traffic.marked);
}

void list_fields(MaybeConst<HostSnapshot> auto& host, auto&& field) {
  field("network", host.network);
  field("host", host.host);
  field("ip", host.ip);
  field("addresses_tried", host.addresses_tried);
  field("health", host.health);
  field("errors", host.errors);
  field("traffic", host.traffic);
  field("cut_off_since", host.cut_off_since);
  field("dns", host.dns);
}

/// Answers go by the names of their rcodes, and a bucket of delays by its upper bound in microseconds.
void list_fields(MaybeConst<DnsStats> auto& stats, auto&& field) {
  for (std::size_t rcode = 0; rcode < dns::kRcodes; ++rcode)
    field(dns::name_of(static_cast<dns::Rcode>(rcode)), stats.answers.at(rcode));
  field("retries", stats.retries);
  field("timeouts", stats.timeouts);
  for (std::size_t bucket = 0; bucket < DnsStats::kBounds; ++bucket)
    field(std::to_string(DnsStats::bound(bucket).count()), stats.delays.at(bucket));
  field("longer", stats.delays.back());
  field("delay_ns", stats.sum_of_delays_ns);
  field("smoothed_delay", stats.smoothed_delay);
  field("delay_variation", stats.delay_variation);
}

void list_fields(MaybeConst<HostHealth::Snapshot> auto& health, auto&& field) {
  field("state", health.state);
  field("errors_in_a_row", health.errors_in_a_row);
  field("last_error", health.last_error);
  field("trial_at", health.trial_at);
  field("trial_ends", health.trial_ends);
  field("doublings", health.doublings);
  field("missed_probes", health.missed_probes);
  field("has_answered", health.has_answered);
  field("silence_counts_from", health.silence_counts_from);
  field("reason", health.reason);
  field("down_since", health.down_since);
  field("detail", health.detail);
  field("needs_trial", health.needs_trial);
  field("passed_probes", health.passed_probes);
  field("relapses", health.relapses);
}

void list_fields(MaybeConst<DiscoverySnapshot> auto& name, auto&& field) {
  field("name", name.name);
  field("srv", name.srv);
  field("hosts", name.hosts);
}

void list_fields(MaybeConst<DiscoveredHost> auto& host, auto&& field) {
  field("name", host.name);
  field("port", host.port);
  field("priority", host.priority);
  field("weight", host.weight);
  field("addresses", host.addresses);
}

void list_fields(MaybeConst<RouteTrafficSnapshot> auto& route, auto&& field) {
  field("from", route.name.from);
  field("source", route.name.source);
  field("server_name", route.name.server_name);
  field("traffic", route.traffic);
}

/// A counter goes by its name in kEventCounters, unless it was released under another.
constexpr std::string_view field_name_of(const EventCounter& counter) {
  if (counter.name == "reloads.done") return "reloads";
  if (counter.name == "reloads.failed") return "failed_reloads";
  if (counter.name == "upgrades.done") return "upgrades";
  if (counter.name == "upgrades.failed") return "failed_upgrades";
  return counter.name == "sessions_evicted" ? "evictions" : counter.name;
}

/// The counters whose names begin with kQuicPrefix were released as a record of their own.
template <class Counts>
struct QuicCounts {
  Counts& all;
};
inline constexpr std::string_view kQuicPrefix = "quic.";

template <class Counts>
void list_fields(QuicCounts<Counts> quic, auto&& field) {
  for_each_counter(quic.all, [&](const EventCounter& counter, auto& count) {
    if (counter.name.starts_with(kQuicPrefix)) field(counter.name.substr(kQuicPrefix.size()), count);
  });
}

void list_fields(MaybeConst<LifetimeStats> auto& lifetime, auto&& field) {
  field("started", lifetime.started);
  field("packets", lifetime.retired_packets);
  field("latency", lifetime.retired_latency);
  field("failed_reload", lifetime.failed_reload);
  field("failed_upgrade", lifetime.failed_upgrade);
  for_each_counter(lifetime.events, [&](const EventCounter& counter, auto& count) {
    if (!counter.name.starts_with(kQuicPrefix)) field(field_name_of(counter), count);
  });
  QuicCounts<std::remove_reference_t<decltype((lifetime.events))>> quic{lifetime.events};
  field("quic", quic);
}

void list_fields(MaybeConst<PacketStats> auto& packets, auto&& field) {
  field("received", packets.received);
  field("copied", packets.copied);
  field("forwarded", packets.forwarded);
  field("lost_in_kernel", packets.lost_in_kernel);
  field("dropped", packets.dropped);
  field("offloaded", packets.offloaded);
}

/// Drops go by the names of their reasons, so that a release may add one anywhere.
void list_fields(MaybeConst<decltype(PacketStats::dropped)> auto& dropped, auto&& field) {
  for (std::size_t reason = 0; reason < kDropReasons; ++reason)
    field(name_of(static_cast<DropReason>(reason)), dropped.at(reason));
}

void list_fields(MaybeConst<TrafficStats> auto& traffic, auto&& field) {
  field("packets_out", traffic.out.packets);
  field("bytes_out", traffic.out.bytes);
  field("packets_in", traffic.in.packets);
  field("bytes_in", traffic.in.bytes);
}

/// A bucket goes by its upper bound in microseconds.
void list_fields(MaybeConst<LatencyHistogram> auto& latency, auto&& field) {
  for (std::size_t bucket = 0; bucket < LatencyHistogram::kBounds; ++bucket)
    field(std::to_string(LatencyHistogram::bound(bucket).count()), latency.counts.at(bucket));
  field("longer", latency.counts.back());
  field("seconds", latency.seconds);
}

void list_fields(MaybeConst<SessionRecord> auto& session, auto&& field) {
  field("driver", session.flow.driver);
  field("client", session.flow.client);
  field("local", session.flow.local);
  field("port_offset", session.flow.port_offset);
  field("origin", session.flow.origin);
  field("network", session.flow.network);
  field("id", session.id);
  field("origin_id", session.origin_id);
  field("idle", session.idle);
  field("replies", session.replies);
  field("replies_due", session.replies_due);
  field("last_active", session.activity.last);
  field("began", session.activity.began);
  field("busy_ms", session.activity.busy_ms);
  field("unanswered", session.activity.unanswered);
  field("requests", session.activity.requests);
  field("on_probation", session.on_probation);
  field("protect", session.protect);
  field("latency_ms", session.latency_ms);
  field("legs", session.legs);
  field("server_name", session.server_name);
  field("traffic", session.traffic);
  field("connection_id", session.connection_id);
  field("inspected", session.is_inspected);
  field("other_connection_ids", session.other_connection_ids);
  field("client_connection_ids", session.client_connection_ids);
  field("needs_routes", session.needs_routes);
  field("dscp", session.dscp);
  field("fragment", session.fragment);
  field("rate_limit", session.rate_limit);
  field("limits", session.limits);
  field("reply_hop", session.reply_hop);
  field("retired", session.is_retired);
}

void list_fields(MaybeConst<tcp::ConnectionRecord> auto& connection, auto&& field) {
  field("kind", connection.kind);
  field("driver", connection.flow.driver);
  field("client", connection.flow.client);
  field("local", connection.flow.local);
  field("network", connection.network);
  field("descriptor", connection.descriptor);
  field("hosts", connection.hosts);
  field("began", connection.began);
  field("last_active", connection.last_active);
  field("bytes_out", connection.bytes_out);
  field("bytes_in", connection.bytes_in);
  ByteString<std::remove_reference_t<decltype((connection.state))>> state{connection.state};
  field("state", state);
}

void list_fields(MaybeConst<tcp::HostRecord> auto& host, auto&& field) {
  field("address", host.address);
  field("descriptor", host.descriptor);
}

void list_fields(MaybeConst<RateLimit> auto& limit, auto&& field) {
  field("period", limit.period);
  field("count", limit.count);
  field("route", limit.route);
  field("source_bits", limit.source_bits);
}

void list_fields(MaybeConst<Limits> auto& limits, auto&& field) {
  field("max_sessions", limits.max_sessions);
  field("bandwidth", limits.bandwidth);
  field("amplification", limits.amplification);
  field("source_bits", limits.source_bits);
  field("route", limits.route);
}

template <class Limit>
requires MaybeConst<Limit, config::MaxSessions> || MaybeConst<Limit, config::Bandwidth>
void list_fields(Limit& limit, auto&& field) {
  field("per_source", limit.per_source);
  field("total", limit.total);
}

void list_fields(MaybeConst<config::SourceBits> auto& bits, auto&& field) {
  field("ipv4", bits.ipv4);
  field("ipv6", bits.ipv6);
}

void list_fields(MaybeConst<QueryGroup> auto& group, auto&& field) {
  field("queries", group.queries);
  field("descriptor", group.descriptor);
  field("host", group.host);
}

void list_fields(MaybeConst<QueryRecord> auto& query, auto&& field) {
  field("driver", query.flow.driver);
  field("client", query.flow.client);
  field("local", query.flow.local);
  ByteString<std::remove_reference_t<decltype((query.message))>> message{query.message};
  field("message", message);
  field("tos", query.tos);
  field("id", query.id);
}

void list_fields(MaybeConst<LegRecord> auto& leg, auto&& field) {
  field("network", leg.network);
  field("kind", leg.kind);
  field("address", leg.address);
  field("exit", leg.exit);
  field("descriptor", leg.descriptor);
  field("accepts_from", leg.options.accepts_from);
  field("transparent", leg.options.transparent);
  field("device", leg.options.device);
  field("mark", leg.options.mark);
  field("source", leg.options.source);
  field("keeps_client_port", leg.options.keeps_client_port);
  field("fixed_port", leg.options.fixed_port);
  field("ttl", leg.options.ttl);
  field("followed_port", leg.followed_port);
  field("used", leg.used);
  field("copy_replies", leg.copy_replies);
  field("client_address", leg.client_address);
  field("next_hop", leg.next_hop);
  field("port_offset", leg.port_offset);
}

void list_fields(MaybeConst<Address> auto& address, auto&& field) {
  field("ip", address.ip);
  field("port", address.port);
}

// NOLINTEND(misc-no-recursion)

// Enumerators go by name. Identifiers such as DriverId are enums too, but have no names and go as numbers.
template <class Enum, std::size_t Count>
using EnumNames = std::array<std::pair<Enum, std::string_view>, Count>;

constexpr EnumNames<LegRecord::Kind, 5> enumerators(LegRecord::Kind /*type*/) {
  using Kind = LegRecord::Kind;
  return {{{Kind::nowhere, "nowhere"},
           {Kind::host, "host"},
           {Kind::group, "group"},
           {Kind::gateway, "gateway"},
           {Kind::rotation, "rotation"}}};
}

constexpr EnumNames<UpstreamOptions::AcceptsFrom, 5> enumerators(UpstreamOptions::AcceptsFrom /*type*/) {
  using From = UpstreamOptions::AcceptsFrom;
  return {{{From::host_and_port, "host_and_port"},
           {From::host, "host"},
           {From::anyone, "anyone"},
           {From::several_hosts, "several_hosts"},
           {From::nobody, "nobody"}}};
}

constexpr EnumNames<config::ClientAddress, 4> enumerators(config::ClientAddress /*type*/) {
  using enum config::ClientAddress;
  return {{{none, "none"}, {proxy_v2, "proxy_v2"}, {proxy_v2_first, "proxy_v2_first"}, {transparent, "transparent"}}};
}

constexpr EnumNames<tcp::ConnectionRecord::Kind, 2> enumerators(tcp::ConnectionRecord::Kind /*type*/) {
  using Kind = tcp::ConnectionRecord::Kind;
  return {{{Kind::relay, "relay"}, {Kind::dns, "dns"}}};
}

constexpr EnumNames<Protection, 4> enumerators(Protection /*type*/) {
  using enum Protection;
  return {{{none, "none"}, {repair, "repair"}, {duplicate, "duplicate"}, {retransmit, "retransmit"}}};
}

constexpr EnumNames<HostHealth::State, 3> enumerators(HostHealth::State /*type*/) {
  using State = HostHealth::State;
  return {{{State::up, "up"}, {State::down, "down"}, {State::on_trial, "on_trial"}}};
}

constexpr EnumNames<DownReason, 6> enumerators(DownReason /*type*/) {
  using enum DownReason;
  return {{{unknown, "unknown"},
           {refused, "refused"},
           {unreachable, "unreachable"},
           {no_answer, "no_answer"},
           {wrong_answer, "wrong_answer"},
           {no_route, "no_route"}}};
}

constexpr EnumNames<babel::Destination::Kind, 2> enumerators(babel::Destination::Kind /*type*/) {
  using Kind = babel::Destination::Kind;
  return {{{Kind::gateway, "gateway"}, {Kind::network, "network"}}};
}

}  // namespace mesagate::hand_over_v2
