#include "dispatcher/dns/query_relay.hpp"

#include "dispatcher/lane_capture.hpp"
#include "packet/proxy_header.hpp"

namespace mesagate::dns {

OpenQuery::OpenQuery(const Flow& from, const Query& read, std::uint8_t its_tos, const RoutePolicy& policy,
                     Clock::time_point now)
    : flow(from),
      message(read.message.begin(), read.message.end()),
      query(read),
      tos(its_tos),
      dscp(policy.dscp),
      fragment(policy.fragment),
      traffic(policy.traffic),
      limits(policy.limits),
      attempts(read.is_repeatable(), now) {
  query.message = message;
  query.question = query.message.subspan(kHeaderBytes, read.question.size());
}

AdmissionStep::Verdict QueryRelay::judge(const Flow& flow, Run& requests, ForwardingTable& table,
                                         Clock::time_point now) {
  const RouteMatcher::Entry* route = table.routes().match(flow, {}, {});
  if (route == nullptr || !route->policy.dns || !table.serves_itself(*route)) return Verdict::admit;

  for (const Datagram& request : requests.datagrams) {
    const std::optional<Query> query = read_query(request.payload);
    const std::optional<DropReason> refusal =
        query ? lane_.router.filters().check(flow, route->policy, EchoRisk::none, request.payload, now)
              : DropReason::not_a_query;
    if (refusal) {
      lane_.counters.drop(*refusal, request, flow.client);
      continue;
    }
    std::optional<SessionClaim> claim = lane_.router.session_limiter().try_claim(flow.client.ip, route->policy);
    if (!claim) {
      lane_.counters.drop(DropReason::max_sessions, request, flow.client);
      continue;
    }
    route->policy.traffic->out.add({1, request.payload.size()});
    begin(add(flow, *query, request.tos, route->policy, std::move(*claim), now), table, *route, now);
  }
  return Verdict::hold;
}

OpenQuery& QueryRelay::add(const Flow& flow, const Query& query, std::uint8_t tos, const RoutePolicy& policy,
                           SessionClaim claim, Clock::time_point now) {
  OpenQuery& added = queries_.emplace_back(flow, query, tos, policy, now);
  added.claim = std::move(claim);
  added.position = std::prev(queries_.end());
  added.generation = lane_.router.generation().get();
  bytes_ += added.message.size();
  return added;
}

void QueryRelay::begin(OpenQuery& query, ForwardingTable& table, const RouteMatcher::Entry& route,
                       Clock::time_point now) {
  HostChoice host = query.attempts.add(table, route, query.flow, now);
  if (host.state) return chosen_.push_back({&query, std::move(host)});
  drop_query(query, host.drop_reason);
  remove(query);
}

// A train has datagrams of one size, and a shorter one at its end. So queries go out longest first, which spares most
// of them a trip through the kernel's stack. Updates keep their order.
void QueryRelay::send_chosen(Clock::time_point now) {
  if (chosen_.size() > 1) {
    std::ranges::stable_sort(chosen_, std::greater(), [](const Chosen& one) {
      return one.query->query.is_repeatable() ? one.query->message.size() : 0;
    });
  }
  for (const auto& [query, host] : chosen_) {
    send(*query, host, now);
    advance(*query, now);
  }
  chosen_.clear();
}

void QueryRelay::send(OpenQuery& query, const HostChoice& host, Clock::time_point now) {
  const std::size_t attempt = query.attempts.count() - 1;
  const bool keeps_id = query.query.signature == Query::Signature::sig0;
  const auto [socket, id, failure] = sockets_.reserve(
      query.flow.driver, host, {&query, attempt}, keeps_id ? std::optional(id_of(query.message)) : std::nullopt, now);
  if (socket == nullptr) {
    drop_query(query, failure.drop_reason, failure.error);
    return query.attempts.note_loss(attempt, now);
  }
  query.places.at(attempt) = {socket, id};
  TxBatch* batch = lane_.tx_queues.batch_for(socket->egress.driver);
  if (batch == nullptr) return drop_query(query, DropReason::closed);

  const bool is_proxied = host.client_address == config::ClientAddress::proxy_v2;
  const Bytes header = is_proxied ? outbox_.copy(proxy_header(query.flow.client, query.flow.local)) : Bytes();
  const std::span<std::uint8_t> message = outbox_.copy(query.message);
  set_id(message, id);
  socket->egress.fragment = query.fragment;
  batch->add(socket->egress, header, message, with_dscp(query.tos, query.dscp), nullptr,
             outbox_.copy(query.flow.client));
  host.state->traffic.out.add({1, message.size()});
}

bool QueryRelay::hold_replies(const Run& replies, Clock::time_point now) {
  QuerySocket* socket = replies.envelope ? nullptr : sockets_.find(replies.datagrams.front().session);
  if (socket == nullptr) return false;
  for (const Datagram& answer : replies.datagrams) take_answer(*socket, answer, now);
  return true;
}

std::optional<Address> QueryRelay::client_of(const Datagram& answer) {
  const QuerySocket* socket = sockets_.find(answer.session);
  if (socket == nullptr) return std::nullopt;
  const auto found = socket->awaited.find(id_of(answer.payload));
  return found == socket->awaited.end() ? std::nullopt : std::optional(found->second.query->flow.client);
}

// The socket is connected, so the kernel has matched the host's address and both ports.
void QueryRelay::take_answer(QuerySocket& socket, const Datagram& answer, Clock::time_point now) {
  const auto found = socket.awaited.find(id_of(answer.payload));
  const std::optional<Rcode> rcode =
      found != socket.awaited.end() ? read_answer(answer.payload, found->second.query->query) : std::nullopt;
  if (!rcode) return lane_.counters.drop(DropReason::unwanted_reply, answer, answer.remote);

  const auto [query, attempt] = found->second;
  sockets_.release(socket, std::exchange(query->places.at(attempt), {}).second);
  socket.sent_since_answer = 0;
  HostState& host = query->attempts.host(attempt);
  host.dns_answers.add({1, answer.payload.size()});
  host.last_udp_answer.store(now, std::memory_order_relaxed);
  switch (query->attempts.note_answer(attempt, *rcode, now)) {
    case Attempts::Verdict::deliver:
      deliver(*query, answer.payload, answer.tos, now);
      drop_kept_answer(*query, DropReason::unwanted_reply);
      break;
    case Attempts::Verdict::discard: lane_.counters.drop(DropReason::unwanted_reply, answer, answer.remote); break;
    case Attempts::Verdict::keep:
      query->kept_answer.assign(answer.payload.begin(), answer.payload.end());
      bytes_ += query->kept_answer.size();
      ++kept_answers_;
      break;
  }
  advance(*query, now);
}

void QueryRelay::deliver(OpenQuery& query, Bytes answer, std::uint8_t tos, Clock::time_point now) {
  query.claim.reset();
  if (query.generation != lane_.router.generation().get()) {
    auto table = lane_.router.table().enter();
    if (table->routes().match(query.flow, {}, {}) == nullptr)
      return drop_answer(query, answer, table->refusal_of(query.flow));
  }
  TxBatch* batch = lane_.tx_queues.batch_for(query.flow.driver);
  if (batch == nullptr) return drop_answer(query, answer, DropReason::closed);
  lane_.events.add("dns.queries.answered");
  const std::optional<Bytes> passed =
      query.limits ? reply_limits_.pass(query.flow, *query.limits, true, answer, {{1, query.message.size()}, {}}, now)
                   : answer;
  if (!passed) return;
  const std::span<std::uint8_t> restored = outbox_.copy(*passed);
  dns::restore(restored, query.query);
  outbox_.add_answer(*batch, query.flow, restored, with_dscp(tos, query.dscp), query.fragment);
  query.traffic->in.add({1, restored.size()});
}

void QueryRelay::outdate(const Prefix& clients) {
  for (OpenQuery& query : queries_) {
    if (clients.contains(query.flow.client.ip)) query.generation = 0;
  }
}

// Anyone can forge an ICMP error, but a true one needs a query that has had no answer.
void QueryRelay::note_icmp_errors(const Run& errors) {
  const Datagram& error = errors.datagrams.front();
  QuerySocket* socket = sockets_.find(error.session);
  if (socket == nullptr || socket->sent_since_answer == 0) return;
  const std::size_t credible = std::min(errors.datagrams.size(), socket->sent_since_answer);
  socket->sent_since_answer -= credible;
  socket->host->report(error.kind == Datagram::Kind::host_refused ? Fault::refused : Fault::unreachable, credible);
}

void QueryRelay::advance(OpenQuery& query, Clock::time_point now) {
  using Action = Attempts::Action;
  Action action = query.attempts.advance(now);
  for (; action == Action::retry || action == Action::deliver_kept; action = query.attempts.advance(now)) {
    if (action == Action::retry) {
      retry(query, now);
    } else {
      deliver(query, query.kept_answer, 0, now);
      forget_kept_answer(query);
    }
  }
  if (action == Action::end) {
    if (!query.attempts.is_answered()) lane_.events.add("dns.queries.unanswered");
    return remove(query);
  }
  if (query.timer) timers_.erase(*query.timer);
  query.timer = timers_.emplace_hint(timers_.end(), query.attempts.next_due(), &query);
}

// The route is looked up again, since a reload may have changed it, or banned the client.
void QueryRelay::retry(OpenQuery& query, Clock::time_point now) {
  HostChoice host;
  {
    auto table = lane_.router.table().enter();
    const RouteMatcher::Entry* route = table->routes().match(query.flow, {}, {});
    if (route != nullptr && route->policy.dns) host = query.attempts.add(*table, *route, query.flow, now);
  }
  if (host.drop_reason == DropReason::overload) lane_.events.add("dns_retries_over_budget");
  if (!host.state) return;
  lane_.counters.copied.add();
  send(query, host, now);
}

void QueryRelay::drop_query(const OpenQuery& query, DropReason reason, int error) {
  capture::drop_payload(lane_.counters, {reason, error}, query.flow, Direction::requests, query.message);
}

void QueryRelay::drop_answer(const OpenQuery& query, Bytes answer, DropReason reason) {
  capture::drop_payload(lane_.counters, {reason}, query.flow, Direction::replies, answer);
}

void QueryRelay::forget_kept_answer(OpenQuery& query) {
  bytes_ -= std::exchange(query.kept_answer, {}).size();
  --kept_answers_;
}

void QueryRelay::drop_kept_answer(OpenQuery& query, DropReason reason) {
  if (query.kept_answer.empty()) return;
  drop_answer(query, query.kept_answer, reason);
  forget_kept_answer(query);
  query.attempts.lose_kept_answer();
}

void QueryRelay::drop_held() {
  for (OpenQuery& query : queries_) drop_kept_answer(query, DropReason::closed);
}

void QueryRelay::remove(OpenQuery& query) {
  drop_kept_answer(query, DropReason::unwanted_reply);
  for (const auto& [socket, id] : query.places) {
    if (socket != nullptr) sockets_.release(*socket, id);
  }
  if (query.timer) timers_.erase(*query.timer);
  bytes_ -= query.message.size();
  queries_.erase(query.position);
}

Clock::time_point QueryRelay::next_due() const {
  return std::min(sockets_.next_due(), timers_.empty() ? Clock::time_point::max() : timers_.begin()->first);
}

std::optional<Release> QueryRelay::release(Clock::time_point now) {
  while (queries_.size() > kMostQueries || bytes_ > kMostBytes) {
    OpenQuery& oldest = queries_.front();
    if (!oldest.attempts.is_answered()) lane_.events.add("dns.queries.evicted");
    oldest.attempts.give_up();
    remove(oldest);
  }
  // Others may be waiting, so the rest is left for the next call.
  for (std::size_t done = 0; done < Batch::kDatagrams && !timers_.empty() && timers_.begin()->first <= now; ++done)
    advance(*timers_.begin()->second, now);
  lane_.tx_queues.flush();
  outbox_.clear();
  sockets_.tidy(now);
  return std::nullopt;
}

}  // namespace mesagate::dns
