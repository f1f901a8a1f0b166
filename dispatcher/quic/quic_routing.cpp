#include "dispatcher/quic/quic_routing.hpp"

#include "dispatcher/lane_capture.hpp"
#include "packet/quic/initial.hpp"

namespace mesagate {
namespace {

/// Whether the packet is of a kind that a client sends before it has heard from the server.
bool may_open_connection(const std::optional<quic::LongPacket>& packet) {
  return packet && (packet->type == quic::PacketType::initial || packet->type == quic::PacketType::zero_rtt);
}

}  // namespace

AdmissionStep::Verdict QuicRouting::judge(const Flow& flow, Run& /*requests*/, ForwardingTable& table,
                                          Clock::time_point /*now*/) {
  const Session* session = lane_.sessions.find(flow);
  if (session == nullptr) return table.reads_quic(flow) ? Verdict::hold : Verdict::admit;
  const bool is_ours = session->inspection() != Inspection::none || session->protocol() == Protocol::quic;
  return is_ours ? Verdict::hold : Verdict::admit;
}

// This is the way of nearly all packets, so it copies nothing, and mostly enters no monitor.
Session* QuicRouting::choose_session(const Run& requests) {
  const Flow& flow = requests.session->flow();
  const bool is_alone = sessions_.is_alone(*requests.session);
  const std::span<Session* const> sessions = is_alone ? std::span(&requests.session, 1) : lane_.sessions.all_of(flow);
  const auto may_belong_elsewhere = [&](Bytes datagram) {
    return !is_alone || may_open_connection(quic::read_long_packet(datagram)) ||
           (QuicSessions::may_carry_quic(*requests.session) && known_connection_of(flow, datagram, true));
  };
  Session* chosen = nullptr;
  for (const Datagram& request : requests.datagrams) {
    Session* owner = QuicSessions::owner_of(request.payload, sessions);
    if (owner == nullptr && !may_belong_elsewhere(request.payload)) owner = requests.session;
    if (owner == nullptr || (chosen != nullptr && owner != chosen)) return nullptr;
    chosen = owner;
  }
  return chosen;
}

void QuicRouting::hold(const Flow& flow, const Run& requests, Clock::time_point now) {
  for (const Datagram& datagram : requests.datagrams) route({flow, requests, datagram, now});
}

void QuicRouting::route(const Request& request) {
  const Bytes payload = request.datagram.payload;
  const std::span<Session* const> sessions = lane_.sessions.all_of(request.flow);
  if (const Session* owner = QuicSessions::owner_of(payload, sessions)) {
    make_ready(request, owner->id());
    return;
  }
  const std::optional<quic::LongPacket>& packet = request.packet;
  if (!may_open_connection(packet) && follow_known_id(request, !sessions.empty())) return;
  // Once a client has heard from the server, its Initial packets can no longer be decrypted with the id in them.
  const bool opens_connection =
      may_open_connection(packet) &&
      (sessions.empty() || packet->type == quic::PacketType::zero_rtt || quic::decrypt_initial(*packet));
  if (!opens_connection && !sessions.empty()) return route_to_sessions(request, sessions);
  if (!hellos_.add_if_awaited(request.flow, request.datagram)) route_first_packet(request);
}

void QuicRouting::route_to_sessions(const Request& request, std::span<Session* const> sessions) {
  if (quic::server_chosen_id(request.datagram.payload))
    lane_.counters.copied.add(searches_.offer(request.flow, request.datagram, request.now));
  const std::vector<Session*> guesses = sessions_.guess_owners(request.datagram.payload, sessions, request.now);
  lane_.counters.copied.add(guesses.size() - 1);
  for (const Session* session : guesses) make_ready(request, session->id());
}

void QuicRouting::route_first_packet(const Request& request) {
  // What follows in the same batch goes with it, as it would if the session were there already.
  const auto earlier = std::find_if(ready_.begin(), ready_.end(), [&](const Release& one) {
    return one.flow == request.flow && one.session == SessionId{};
  });
  const bool carries_on = quic::server_chosen_id(request.datagram.payload).has_value();
  if (earlier != ready_.end() && !may_open_connection(request.packet))
    return earlier->datagrams.add(request.datagram, request.run.envelope_bytes);

  const QuicChoices choices = lane_.router.table().enter()->quic_choices(request.flow);
  if (carries_on && !choices.hosts.empty() && find_host(request, choices)) return;
  if (choices.needs_name) return hellos_.add(request.flow, request.datagram, request.now);
  make_ready(request, {});
}

KnownConnections::Handle QuicRouting::known_connection_of(const Flow& flow, Bytes datagram, bool has_session) const {
  const std::optional<Bytes> id = quic::destination_id(datagram);
  KnownConnections::Handle known = id ? lane_.router.known_connections().find(*id) : nullptr;
  return known && known->counts_for(flow, has_session) ? known : nullptr;
}

// A known id gives the packet its name, and opens no route that the new address may not use.
bool QuicRouting::follow_known_id(const Request& request, bool has_session) {
  const KnownConnections::Handle known = known_connection_of(request.flow, request.datagram.payload, has_session);
  if (!known) return false;
  const Findings& findings = known->findings;
  {
    auto table = lane_.router.table().enter();
    const bool has_named_route = findings.server_name && table->routes().depends_on_name(request.flow) &&
                                 table->routes().match(request.flow, findings.server_name, {}) != nullptr;
    if (!has_named_route && !table->policy_towards(request.flow, findings.place.value_or(Place{}).network))
      return false;
  }
  if (make_ready(request, {}, findings)) lane_.events.add("quic.migrations.connection_id");
  return true;
}

bool QuicRouting::find_host(const Request& request, QuicChoices choices) {
  const auto& [flow, run, datagram, now, packet] = request;
  // A short server id also matches by chance. So it rules out only the other hosts that have ids, and it decides only
  // if the packet can belong to nobody else.
  std::vector<QuicHost>& hosts = choices.hosts;
  const Bytes id = quic::destination_id(datagram.payload).value_or(Bytes());
  const auto is_named = [&](const QuicHost& host) { return quic::has_server_id(id, bytes_of(host.server_id)); };
  const bool names_a_host = std::any_of(hosts.begin(), hosts.end(), is_named);
  if (names_a_host)
    std::erase_if(hosts, [&](const QuicHost& host) { return !host.server_id.empty() && !is_named(host); });
  if (hosts.size() == 1 && !choices.has_other_route) {
    if (names_a_host) lane_.events.add("quic.migrations.server_id");
    make_ready(request, {}, {.place = hosts.front().place});
    return true;
  }

  if (!searches_.has(flow)) searches_.start(flow, run.envelope, datagram, hosts, now);
  const std::size_t offers = searches_.offer(flow, datagram, now);
  // It may not be QUIC at all, so it takes its other route without delay, and the search works with copies.
  if (choices.has_other_route) {
    lane_.counters.copied.add(offers);
    return false;
  }
  // What is not offered is dropped and not held, because QUIC sends again whatever matters.
  offers == 0 ? lane_.counters.drop(DropReason::unknown_connection, datagram, flow.client)
              : lane_.counters.copied.add(offers - 1);
  return true;
}

bool QuicRouting::make_ready(const Request& request, SessionId session, Findings findings) {
  const auto found = std::find_if(ready_.rbegin(), ready_.rend(), [&](const Release& one) {
    return one.session == session && one.flow == request.flow && one.findings == findings;
  });
  const bool is_first = found == ready_.rend();
  Release& release = is_first ? ready_.emplace_back(Release{request.flow, {}, session, std::move(findings)}) : *found;
  release.datagrams.add(request.datagram, request.run.envelope_bytes);
  return is_first;
}

std::optional<Release> QuicRouting::release(Clock::time_point now) {
  hellos_.take_ready(ready_, now);
  for (HostSearches::Winner& winner : searches_.take_winners(now)) take_winner(std::move(winner), now);
  while (!ready_.empty()) {
    Release next = std::move(ready_.front());
    ready_.pop_front();
    if (settle(next)) return next;
    capture::drop_held(lane_.counters, DropReason::session_limit, next.flow, next.datagrams.all());
  }
  return std::nullopt;
}

bool QuicRouting::settle(Release& release) {
  if (release.session != SessionId{})
    return lane_.sessions.find(release.session) != nullptr;  // it may be evicted by now
  const std::span<Session* const> sessions = lane_.sessions.all_of(release.flow);
  if (sessions.empty()) return true;

  // A session's plan may be out of date, so its route is looked up again. A remote flow has no route.
  auto table = lane_.router.table().enter();
  const RouteMatcher::Entry* route = table->routes().match(release.flow, release.findings.server_name, {});
  const auto route_of = [&](const Session& session) {
    const Target* target = session.legs().empty() ? nullptr : &session.legs().front().target;
    return table->routes().match(release.flow, session.server_name(), {&target, target != nullptr ? 1U : 0U});
  };
  const std::optional<Place>& place = release.findings.place;
  const auto found = std::find_if(sessions.begin(), sessions.end(), [&](const Session* one) {
    if (place && (one->legs().empty() || Place::of(one->legs().front().target) != *place)) return false;
    return route_of(*one) == route || (place && !release.findings.server_name);
  });
  if (found != sessions.end()) release.session = (*found)->id();
  return found != sessions.end() || sessions.size() < kMostSessionsOfFlow;
}

// The flow may have taken the route without a name meanwhile, which has turned out to be wrong.
void QuicRouting::take_winner(HostSearches::Winner winner, Clock::time_point now) {
  const Flow flow = winner.session.flow();
  const std::span<Session* const> sessions = lane_.sessions.all_of(flow);
  const auto fallback = std::find_if(sessions.begin(), sessions.end(),
                                     [](const Session* one) { return QuicSessions::is_fallback(*one); });
  if (fallback != sessions.end()) lane_.sessions.end(**fallback, "replaced", now);

  const SessionId id = winner.session.id();
  winner.session.set_inspection(Inspection::all);
  if (const std::optional<DropReason> refusal = lane_.sessions.put_in_place(std::move(winner.session), now))
    return capture::drop_held(lane_.counters, *refusal, flow, winner.replies.all());
  lane_.events.add("quic.migrations.search");
  ready_.push_back({flow, std::move(winner.replies), id});
}

std::vector<HeldRun> QuicRouting::give_up(const std::function<bool(const Flow&)>& leaves) {
  searches_.give_up(leaves);
  return hellos_.give_up(leaves);
}

}  // namespace mesagate
