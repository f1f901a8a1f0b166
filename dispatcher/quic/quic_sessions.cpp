#include "dispatcher/quic/quic_sessions.hpp"

namespace mesagate {
namespace {

constexpr std::chrono::seconds kQuietTime{1};

Session* newest_of(std::span<Session* const> sessions) {
  return *std::max_element(sessions.begin(), sessions.end(),
                           [](const Session* one, const Session* other) { return one->id() < other->id(); });
}

}  // namespace

Session* QuicSessions::owner_of(Bytes datagram, std::span<Session* const> sessions) {
  const std::optional<Bytes> id = quic::destination_id(datagram);
  if (!id) return nullptr;
  const auto found = std::find_if(sessions.begin(), sessions.end(),
                                  [&](const Session* one) { return state_of(*one).host_ids.has(*id); });
  return found == sessions.end() ? nullptr : *found;
}

bool QuicSessions::is_fallback(const Session& session) {
  return session.server_name() == "" && state_of(session).host_id_bytes == 0;
}

bool QuicSessions::is_alone(const Session& session) const {
  if (session.inspection() == Inspection::handshakes) return true;
  return lane_.sessions.all_of(session.flow()).size() == 1 && !searches_.has(session.flow());
}

bool QuicSessions::may_carry_quic(const Session& session) {
  constexpr std::uint64_t kFirstRequests = 64;
  return state_of(session).host_id_bytes != 0 || session.traffic().out.packets < kFirstRequests;
}

std::vector<Session*> QuicSessions::guess_owners(Bytes datagram, std::span<Session* const> sessions,
                                                 Clock::time_point now) {
  if (sessions.size() == 1) return {sessions.front()};
  const auto first_or_newest = [&](auto suits) {
    const auto found = std::find_if(sessions.begin(), sessions.end(), suits);
    return std::vector{found != sessions.end() ? *found : newest_of(sessions)};
  };
  const auto takes_the_rest = [](const Session* one) { return is_fallback(*one); };
  if (const std::optional<quic::LongPacket> packet = quic::read_long_packet(datagram))
    return first_or_newest([&](const Session* one) { return state_of(*one).client_ids.has(packet->source_id); });
  const std::optional<Bytes> id = quic::destination_id(datagram);
  if (!id) return first_or_newest(takes_the_rest);

  // Guesses keep a session alive, so they stop once its host has been quiet for as long as its route allows.
  const bool includes_quiet = may_reach_quiet_hosts(*newest_of(sessions), *id, now);
  std::vector<Session*> guesses;
  std::size_t client_id_bytes = 0;
  for (Session* session : sessions) {
    const State& state = state_of(*session);
    if (now < state.heard_at + (includes_quiet ? session->policy().idle : kQuietTime)) guesses.push_back(session);
    client_id_bytes = std::max(client_id_bytes, state.client_id_bytes);
  }
  if (guesses.empty()) guesses = first_or_newest(takes_the_rest);
  for (const Session* session : guesses) {
    State& state = state_of(*session);
    state.guessed_until = now + 2 * kQuietTime;
    if (state.client_id_bytes == 0) state.client_id_bytes = client_id_bytes;  // one socket has ids of one length
  }
  return guesses;
}

bool QuicSessions::may_reach_quiet_hosts(const Session& newest, Bytes id, Clock::time_point now) {
  const std::uint64_t key = static_cast<std::uint64_t>(newest.id()) << 32U | WireReader(id).get<std::uint32_t>();
  Allowance& allowance = allowances_.at(key % allowances_.size());
  if (allowance.key != key || now >= allowance.until) allowance = {key, 0, now + kQuietTime};
  return ++allowance.used <= kPacketsForQuietHosts;
}

void QuicSessions::inspect_replies(Run& replies, Clock::time_point now) {
  Session& session = *replies.session;
  const Datagram first = replies.datagrams.front();
  if (session.legs().empty() || first.upstream != session.legs().front().egress.upstream) return;
  replies.keep_if([&](const Datagram& reply) {
    const bool is_true = is_true_reply(session, reply.payload, now);
    if (!is_true) lane_.counters.drop(DropReason::unwanted_reply, reply, reply.remote);
    return is_true;
  });
  if (!replies.datagrams.empty()) state_of(session).heard_at = now;
}

// An exit has one session for all that a client sends to a network, and answers to whichever of ours has sent last.
Session& QuicSessions::addressee_of(const quic::LongPacket& reply, Session& receiver) const {
  if (receiver.legs().front().has_upstream() || state_of(receiver).client_ids.has(reply.destination_id))
    return receiver;
  for (Session* session : lane_.sessions.all_of(receiver.flow())) {
    if (state_of(*session).client_ids.has(reply.destination_id)) return *session;
  }
  return receiver;
}

// A true reply carries one of the client's ids, where a reset has random bytes. So while resets are to be expected, an
// id must come twice. If the host has just changed to that id, this costs one packet.
bool QuicSessions::is_true_reply(Session& receiver, Bytes datagram, Clock::time_point now) {
  const std::optional<quic::LongPacket> packet = quic::read_long_packet(datagram);
  Session& session = packet ? addressee_of(*packet, receiver) : receiver;
  State& state = state_of(session);
  if (packet) {
    state.host_id_bytes = packet->source_id.size();
    state.client_id_bytes = packet->destination_id.size();
    if (!state.host_ids.use(packet->source_id)) add_host_id(session, packet->source_id, Direction::replies);
  }
  const std::optional<Bytes> id = quic::destination_id(datagram);
  if (!id || state.client_id_bytes == 0 || state.client_ids.use(*id)) return true;
  const bool is_believed = packet || now >= state.guessed_until || state.seen_once.has(*id);
  (is_believed ? state.client_ids : state.seen_once).add(id->first(state.client_id_bytes));
  return is_believed;
}

QuicSessions::State& QuicSessions::attach(Session& session, Clock::time_point heard_at) {
  session.protocol_state = std::make_unique<State>();
  session.set_inspection(Inspection::all);
  state_of(session).heard_at = heard_at;
  return state_of(session);
}

// A session keeps its state when a reload takes the names off its port, because its flow may have other sessions.
void QuicSessions::planned(Session& session, Clock::time_point now) {
  if (session.protocol_state) return;
  const std::span<Session* const> all = lane_.sessions.all_of(session.flow());
  if (session.protocol() != Protocol::quic && session.inspection() == Inspection::none && all.size() == 1) return;
  for (Session* one : std::vector(all.begin(), all.end())) {
    if (!one->protocol_state) attach(*one, now);
    state_of(*one).heard_at = now;  // the kernel may have carried its replies
    one->set_inspection(Inspection::all);
    if (one != &session) lane_.sessions.note_change(*one, now);
  }
}

void QuicSessions::forwarded(Session& session, Direction direction, std::span<const Datagram> datagrams,
                             Clock::time_point /*now*/) {
  if (!session.protocol_state) return;
  if (is_alone(session)) session.set_inspection(Inspection::handshakes);
  if (direction == Direction::replies) return;
  for (const Datagram& request : datagrams) learn_from_request(session, request.payload);
}

void QuicSessions::learn_from_request(Session& session, Bytes datagram) {
  State& state = state_of(session);
  const std::optional<Bytes> id = quic::destination_id(datagram);
  if (!id || state.host_ids.use(*id)) return;
  // It was a guess, and another session has learned the id since.
  if (!is_alone(session) && owner_of(datagram, lane_.sessions.all_of(session.flow())) != nullptr) return;
  if (const auto known = may_carry_quic(session) ? lane_.router.known_connections().find(*id) : nullptr) {
    state.host_ids.add(known->id, known);
    // A session that a connection has moved to sees no handshake.
    if (state.host_id_bytes == 0)
      std::tie(state.host_id_bytes, state.client_id_bytes) = std::pair(known->id.size(), known->client_id_bytes);
  } else if (const std::optional<quic::LongPacket> packet = quic::read_long_packet(datagram)) {
    if (packet->type == quic::PacketType::zero_rtt) return;  // it may have gone with another connection's hello
    if (!state.client_ids.use(packet->source_id)) state.client_ids.add(packet->source_id);
    id->size() == state.host_id_bytes ? add_host_id(session, *id, Direction::requests) : state.host_ids.add(*id);
  } else if (is_alone(session)) {
    add_host_id(session, id->first(state.host_id_bytes), Direction::requests);
  }
}

void QuicSessions::add_host_id(Session& session, Bytes id, Direction seen_in) {
  if (id.empty() || session.legs().empty()) return;
  KnownConnection connection{Blob(id.begin(), id.end()),
                             {session.server_name(), Place::of(session.legs().front().target)},
                             session.flow().client.ip,
                             seen_in == Direction::replies,
                             state_of(session).client_id_bytes};
  state_of(session).host_ids.add(id, lane_.router.known_connections().add(std::move(connection)));
}

void QuicSessions::describe(const Session& session, SessionRecord& record) const {
  if (!session.protocol_state) return;
  record.is_inspected = true;
  for (const auto& [id, shared] : state_of(session).host_ids.all()) {
    if (shared && shared->is_from_host && record.connection_id.empty()) {
      record.connection_id = id;
    } else if (shared) {
      record.other_connection_ids.push_back(id);
    }
  }
  for (const ConnectionIds::Entry& entry : state_of(session).client_ids.all())
    record.client_connection_ids.push_back(entry.id);
}

void QuicSessions::restored(Session& session, const SessionRecord& record) {
  if (!concerns(record)) return;
  State& state = attach(session, session.activity().last);
  const auto length_of = [](const Blob& id) { return std::min(id.size(), quic::kMaxIdBytes); };
  for (const Blob& id : record.client_connection_ids) {
    state.client_ids.add(id);
    state.client_id_bytes = length_of(id);
  }
  for (const Blob& id : record.other_connection_ids) {
    add_host_id(session, id, Direction::requests);
    state.host_id_bytes = length_of(id);
  }
  add_host_id(session, record.connection_id, Direction::replies);
  if (!record.connection_id.empty()) state.host_id_bytes = length_of(record.connection_id);
}

}  // namespace mesagate
