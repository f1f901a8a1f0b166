#include "dispatcher/quic/quic_routing.hpp"

namespace mesagate {

void QuicRouting::take_requests(const Flow& flow, const std::optional<Envelope>& envelope,
                                std::span<const Datagram> requests, Clock::time_point now) {
  if (hellos_.has(flow)) return hellos_.add(flow, requests, {}, now);
  const auto earlier = std::find_if(ready_.begin(), ready_.end(), [&](const NewFlow& one) { return one.flow == flow; });
  if (earlier != ready_.end()) return earlier->datagrams.add(requests);

  QuicChoices choices = router_.table().enter()->quic_choices(flow);
  NewFlow fresh{.flow = flow, .envelope = envelope};
  const std::optional<Bytes> id = quic::server_chosen_id(requests.front().payload);
  const bool has_moved = id && !choices.hosts.empty();
  if (has_moved && !find_host_by_id(*id, choices, fresh)) {
    const bool is_over_limit = searches_.is_over_limit(flow, choices.hosts, now);
    if (is_over_limit && !choices.has_other_route)
      return counters_.drop(DropReason::rate_limit, requests.size(), flow.client);
    if (!is_over_limit && !searches_.has(flow))
      searches_.start(flow, envelope, requests.front().protect, choices.hosts, now);
    if (!choices.has_other_route) return offer_or_drop(flow, requests, now);
    // It may not be QUIC at all, so it takes its other route without delay, and the search works with copies.
    counters_.copied.add(searches_.offer(flow, requests.front(), now));
  }
  if (choices.needs_name && !fresh.host) return hellos_.add(flow, requests, choices.limit_of_all_names, now);
  fresh.datagrams.add(requests);
  ready_.push_back(std::move(fresh));
}

bool QuicRouting::find_host_by_id(Bytes id, QuicChoices& choices, NewFlow& flow) {
  std::vector<QuicHost>& hosts = choices.hosts;
  KnownConnections::Handle known = router_.known_connections().find(id);
  const auto has_known = [&](const QuicHost& host) {
    return host.network == known->host.network && host.address == known->host.address;
  };
  if (known && std::any_of(hosts.begin(), hosts.end(), has_known)) {
    events_.add("quic.migrations.connection_id");
    flow.host = known->host;
    flow.server_name = known->server_name;
    flow.connection = std::move(known);
    return true;
  }

  // A short server id also matches by chance. So it rules out only the other hosts that have ids, and it decides only
  // if the packet can belong to nobody else.
  const auto is_named = [&](const QuicHost& host) { return quic::has_server_id(id, bytes_of(host.server_id)); };
  const bool names_a_host = std::any_of(hosts.begin(), hosts.end(), is_named);
  if (names_a_host)
    std::erase_if(hosts, [&](const QuicHost& host) { return !host.server_id.empty() && !is_named(host); });
  if (hosts.size() > 1 || choices.has_other_route) return false;
  if (names_a_host) events_.add("quic.migrations.server_id");
  flow.host = hosts.front();
  return true;
}

// What is not offered is dropped and not held, because QUIC sends again whatever matters.
void QuicRouting::offer_or_drop(const Flow& flow, std::span<const Datagram> requests, Clock::time_point now) {
  const std::size_t copies = searches_.offer(flow, requests.front(), now);
  if (copies != 0) counters_.copied.add(copies - 1);
  const std::size_t unused = requests.size() - (copies != 0 ? 1 : 0);
  if (unused != 0) counters_.drop(DropReason::unknown_connection, unused, flow.client);
}

void QuicRouting::watch_requests(Session& session, std::span<const Datagram> requests, Clock::time_point now) {
  session.quic()->may_be_in_search = searches_.has(session.flow());
  if (quic::server_chosen_id(requests.front().payload))
    counters_.copied.add(searches_.offer(session.flow(), requests.front(), now));
}

void QuicRouting::watch_replies(Session& session, std::span<const Datagram> replies) {
  if (session.legs().empty() || replies.front().upstream != session.legs().front().egress.upstream) return;
  const std::optional<quic::LongPacket> packet = quic::read_long_packet(replies.front().payload);
  // The id in a Retry lasts only until the server's next packet.
  if (packet && packet->type == quic::PacketType::retry) return;
  session.quic()->awaits_id = false;
  if (packet) remember_connection(session, packet->source_id);
}

void QuicRouting::remember_connection(Session& session, Bytes id) {
  if (session.legs().empty() || session.quic() == nullptr) return;
  const Leg& leg = session.legs().front();
  session.quic()->connection = router_.known_connections().add(
      {Blob(id.begin(), id.end()), {leg.target.network, leg.address()}, session.server_name()});
}

std::vector<NewFlow> QuicRouting::take_ready(SessionManager& sessions, Clock::time_point now) {
  std::vector<NewFlow> flows = std::exchange(ready_, {});
  hellos_.take_ready(flows);
  searches_.finish_winners(sessions, flows, now);
  return flows;
}

void QuicRouting::expire(Clock::time_point now) {
  hellos_.expire(now);
  searches_.expire(now);
}

void QuicRouting::drop_all(DropReason reason) {
  hellos_.drop_all(reason);
  searches_.drop(reason, [](const Flow& /*flow*/) { return true; });
}

std::vector<HeldRun> QuicRouting::release(const std::function<bool(const Flow&)>& leaves) {
  searches_.drop(DropReason::closed, leaves);
  return hellos_.release(leaves);
}

}  // namespace mesagate
