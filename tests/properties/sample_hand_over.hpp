// Hand-overs in which every field is set, each to a value of its own.
#pragma once

#include <numeric>

#include "daemon/upgrade/hand_over.hpp"

namespace mesagate::test {

/// Only the fields that version 1 has.
inline HandOver version_one_sample() {
  using namespace std::chrono_literals;
  const auto address = [](std::string_view text) { return parse_host_ports(text).address(); };
  HandOver state{.file = "/etc/mesagate/mesagate.yaml",
                 .config_text = R"({"interfaces":{"wan":{"type":"line","listen":":7700","key_file":"mesh.key"}}})",
                 .admin = 3,
                 .interfaces = {{"dns", {DriverId{4}}}, {"wan", {DriverId{5}}}},
                 .listeners = {{{"wan", 7700, 1}, 6}},
                 .sessions_numbered = 7};
  state.keys["mesh.key"].bytes.fill(0xa5);
  Address link_local = address("[fd00::10]:12");
  link_local.ip.bytes[0] = 0xfe;
  link_local.ip.bytes[1] = 0x80;
  link_local.ip.scope = 11;  // a device that this machine need not have
  state.router = {{GatewayId{8}, 9, {{"wan", {{link_local, address("192.0.2.13:1").ip}}}}},
                  {.addresses = {{"ns.example.net", {address("192.0.2.14:1").ip}}}}};
  state.lifetime.started = Clock::time_point(15s);
  state.lifetime.events = {
      {"reloads.done", 16}, {"reloads.failed", 17}, {"upgrades.done", 18}, {"upgrades.failed", 19}};
  state.lifetime.retired_packets = {.received = 20, .copied = 21, .forwarded = 22, .lost_in_kernel = 23};
  state.lifetime.retired_packets.dropped.at(static_cast<std::size_t>(DropReason::no_route)) = 24;
  state.lifetime.retired_packets.dropped.at(static_cast<std::size_t>(DropReason::rate_limit)) = 25;

  SessionRecord& session = state.sessions.emplace_back();
  session.flow = {.driver = DriverId{26},
                  .client = address("192.0.2.27:28"),
                  .local = address("[2001:db8::29]:30"),
                  .port_offset = 31,
                  .origin = GatewayId{32},
                  .network = NetworkId{33}};
  session.id = SessionId{34};
  session.origin_id = SessionId{35};
  session.idle = 36s;
  session.replies = 37;
  session.replies_due = -38;
  session.activity.last = Clock::time_point(39s);
  session.legs.push_back({.network = NetworkId{40},
                          .kind = LegRecord::Kind::gateway,
                          .address = address("192.0.2.41:42"),
                          .exit = GatewayId{43},
                          .descriptor = 44,
                          .options = {UpstreamOptions::AcceptsFrom::anyone, true, 45},
                          .followed_port = 46,
                          .used = true});
  return state;
}

/// The fields that version 2 began with.
inline HandOver version_two_sample() {
  using namespace std::chrono_literals;
  const Address address = parse_host_ports("[2001:db8::47]:48").address();
  HandOver state = version_one_sample();
  state.router.dns.addresses.at("ns.example.net").push_back(address.ip);
  state.router.mesh.links = {{"wan", address, {{49, 50}, {51, 52}}}};
  state.router.routes = {{{"dns", "192.0.2.0/24"}, {{53, 54}, {55, 56}}}};
  state.router.hosts = {{.network = "resolvers",
                         .host = "ns.example.net:53",
                         .ip = address.ip,
                         .addresses_tried = 57,
                         .health = {.state = HostHealth::State::on_trial,
                                    .errors_in_a_row = 58,
                                    .last_error = Clock::time_point(59s),
                                    .trial_at = Clock::time_point(60s),
                                    .trial_ends = Clock::time_point(61s),
                                    .doublings = 62,
                                    .missed_probes = 63,
                                    .has_answered = true,
                                    .silence_counts_from = Clock::time_point(64s)},
                         .errors = 65,
                         .traffic = {{66, 67}, {68, 69}}}};
  state.interfaces.at("dns").packets = {.received = 70, .copied = 71, .forwarded = 72, .lost_in_kernel = 73};
  state.lifetime.events.add("sessions_evicted", 74);
  state.lifetime.retired_latency.counts.front() = 75;
  state.lifetime.retired_latency.counts.back() = 76;
  state.lifetime.retired_latency.seconds = 77.5;
  return state;
}

inline link::LinkSnapshot sample_link() {
  using namespace std::chrono_literals;
  const link::NodeInfo node{GatewayId{201}, 202, "east"};
  const link::PeerEndpoint endpoint{parse_host_ports("192.0.2.203:204").address(), Ip{.scope = 205}, true};
  link::KeysSnapshot keys{link::KeyId{206},
                          link::Version::v2,
                          {},
                          {},
                          207,
                          208,
                          209,
                          {210, {211}},
                          {212, {213}},
                          node,
                          link::PathId{214},
                          endpoint,
                          Clock::time_point(215s),
                          true};
  keys.sending.bytes.fill(216);
  keys.receiving.bytes.fill(217);
  const link::MonitorSnapshot monitor{218, true, true, 219ms, 220, 221, Clock::time_point(222s), 223ms, 0.224, 0.225};
  const link::PathSnapshot path{
      {keys}, endpoint, link::Listing{"east:7700", "eth0", true}, true, true, 1226, Clock::time_point(227s), monitor};
  return {228,
          229,
          NeighbourId{230},
          {{NeighbourId{231}, node, link::PathId{232}, {path}, {{233, {234}}}}},
          {keys},
          {{.key = link::KeyId{235}, .number = 236, .missing = 237, .bytes = {238}}}};
}

inline babel::Snapshot sample_routing() {
  using namespace std::chrono_literals;
  const babel::Destination destination{GatewayId{240}, babel::Destination::Kind::network, "game"};
  return {{{NeighbourId{241}, 242, 243, 244, 245, 246, 247ms}},
          {{destination, {{NeighbourId{248}, 249, 250, 251ms}}, NeighbourId{252}, 253, 254}}};
}

/// A field that is added to the hand-over gets a value here, and the samples of the golden bytes stay as they are.
inline HandOver sample_hand_over() {
  using namespace std::chrono_literals;
  HandOver state = version_two_sample();
  state.router.mesh.interfaces["wan"] = sample_link();
  state.router.mesh.routing = sample_routing();
  SessionRecord& session = state.sessions.front();
  session.activity = {session.activity.last, Clock::time_point(78s), 79, 80, 81};
  session.server_name = "www.example.net";
  state.router.routes.front().name.server_name = "*.example.net";
  std::iota(state.lifetime.events.values.begin(), state.lifetime.events.values.end(), 400);
  session.connection_id = {109, 110, 111, 255};
  session.is_inspected = true;
  session.other_connection_ids = {{112, 113}, {114}};
  session.client_connection_ids = {{115, 116}};
  session.on_probation = true;
  session.traffic = {{201, 202}, {203, 204}};
  session.legs.front().options.mark = 82;
  session.legs.front().options.keeps_client_port = true;
  session.legs.front().options.fixed_port = 601;
  session.legs.front().options.ttl = 8;
  session.legs.front().copy_replies = true;
  session.legs.front().options.source = Ip::parse("192.0.2.83");
  state.router.dns.discovered = {{"_dns._udp.example.net", true, {{"ns.example.net", 84, 85, 86, {Ip::broadcast()}}}}};
  state.router.hosts.front().health.reason = DownReason::wrong_answer;
  state.router.hosts.front().health.down_since = Clock::time_point(87s);
  state.router.hosts.front().cut_off_since = Clock::time_point(88s);
  DnsStats& queries = state.router.hosts.front().dns.emplace(DnsStats{{}, 501, 502, {}, 503, 504us, 505us});
  std::iota(queries.answers.begin(), queries.answers.end(), 510);
  std::iota(queries.delays.begin(), queries.delays.end(), 530);
  session.protect = Protection::duplicate;
  session.latency_ms = 200;
  session.needs_routes = session.fragment = false;
  session.dscp = 46;
  session.rate_limit = {301s, 302, 303, {23, 47}};
  session.limits = {{config::MaxSessions{311, 312}, config::Bandwidth{313, 314}, 315, config::SourceBits{22, 46}}, 316};
  session.reply_hop = NeighbourId{304};
  session.legs.front().client_address = config::ClientAddress::proxy_v2_first;
  session.legs.front().next_hop = NeighbourId{305};
  session.legs.front().port_offset = 306;
  session.is_retired = true;
  state.router.hosts.front().health.detail = "it answers REFUSED";
  state.router.hosts.front().health.needs_trial = true;
  state.router.hosts.front().health.passed_probes = 5;
  state.router.hosts.front().health.relapses = 2;
  state.resting_ports = {307};
  state.control = {701, {{702, "{", "}", true}}};
  state.config_hash = "703";
  state.lifetime.failed_reload = {Clock::time_point(704s), {"a port is taken"}, false};
  state.lifetime.failed_upgrade = {Clock::time_point(705s), {"it is too old"}, false};
  state.outline_text = "{}";
  state.router.exports = {{"game", true}};
  state.router.mesh.links.front().traffic.repaired = 240;
  state.router.mesh.links.front().traffic.retransmitted = 245;
  state.router.mesh.links.front().traffic.marked = 246;
  link::PathSnapshot& path = state.router.mesh.interfaces["wan"].neighbours.front().paths.front();
  path.renew_v3_at = Clock::time_point(std::chrono::seconds(248));
  path.neighbours_in = 247'000;
  path.found_rate = 4'248'000;
  link::LinkSnapshot& wan = state.router.mesh.interfaces["wan"];
  wan.neighbours.front().kept_frames = {{801, {82}, 803, 804, Clock::time_point(805s), Clock::time_point(806s)}};
  wan.numbered_flows = {
      {NeighbourId{807}, SessionId{808}, GatewayId{809}, GatewayId{810}, NetworkId{811}, true, 812, 813}};
  wan.retransmit_records = {{.key = link::KeyId{814}, .number = 815, .missing = 816, .bytes = {87}, .has_end = true}};
  path.monitor.lossy = true;
  state.router.mesh.interfaces["wan"].neighbours.front().protect = {{{241, {242}}}, {{243, {244}}}};
  state.router.mesh.interfaces["wan"].neighbours.front().retransmit = {{248, {249}}};
  state.router.mesh.interfaces["wan"].ordered_flows = {
      {NeighbourId{801}, SessionId{802}, GatewayId{803}, GatewayId{804}, NetworkId{805}, true, 806, 807}};
  const Address host{Ip::broadcast(), 501};
  const Flow flow{DriverId{502}, {Ip::any_v4(), 503}, {Ip::any_v6(), 504}};
  state.queries = {{{{flow, {0, 2, 254}, 184, 601}}, 602, host}};
  state.router.bans = {{{Ip::broadcast(), 32}, Clock::time_point(701s)}, {{Ip::any_v6(), 3}}};
  state.router.drains = {{"game", "192.0.2.7:702", "game.example"}};
  state.tcp.listeners = {505};
  state.tcp.connections = {{tcp::ConnectionRecord::Kind::dns,
                            flow,
                            NetworkId{506},
                            507,
                            {{host, 508}},
                            Clock::time_point(509s),
                            Clock::time_point(510s),
                            511,
                            512,
                            {0, 1, 255}}};
  return state;
}

}  // namespace mesagate::test
