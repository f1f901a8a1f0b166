#include "tcp/dns/pipeline.hpp"

#include <algorithm>

namespace mesagate::tcp {
namespace {

using Use = Pipeline::Upstream::Use;

bool needs_dedicated_upstream(const dns::Query& query) {
  return query.is_zone_transfer() || !query.is_repeatable() || query.signature == dns::Query::Signature::sig0;
}

}  // namespace

Pipeline::OpenQuery::OpenQuery(const dns::Query& query, Clock::time_point now)
    : message(query.message.begin(), query.message.end()), parsed(query), gives_up_at(now + kPatience) {
  parsed.message = message;
  parsed.question = parsed.message.subspan(dns::kHeaderBytes, query.question.size());
}

void Pipeline::advance(Clock::time_point now) {
  // Each query that ends may make room for another.
  for (bool has_more_room = true; has_more_room;) {
    take_queries(now);
    const std::size_t before = queries_.size() + upstreams_.size();
    queries_.remove_if([&](OpenQuery& query) {
      if (pursue(query, now)) return false;
      forget(query);
      return true;
    });
    close_upstreams(now);
    has_more_room = queries_.size() + upstreams_.size() != before;
  }
  if (!ending_) ending_ = find_ending(now);
}

void Pipeline::take_queries(Clock::time_point now) {
  rate_limited_until_.reset();
  while (!ending_) {
    const bool is_new = postponed_.empty();
    StreamBuffer& source = is_new ? input_ : postponed_;
    const std::optional<Bytes> message = source.first_message();
    if (!message && (source.empty() || !has_input_ended_)) return;
    const std::optional<dns::Query> query = dns::read_query(message.value_or(Bytes()));
    if (!query) {
      has_bad_input_ = has_input_ended_ = true;
      source = {};
      continue;
    }
    if (!has_room_for(*query) || !(is_new ? is_within_rate_limit(now) : queries_.empty())) return;
    open(*query, now);
    source.remove_message(query->message);
  }
}

bool Pipeline::has_room_for(const dns::Query& query) const {
  std::size_t bytes = 0;
  for (const OpenQuery& other : queries_) bytes += other.message.size();
  if (queries_.size() >= kMostQueries || bytes >= kMostQueryBytes || output_.size() >= kMostUnsent) return false;
  const auto is_dedicated = [](const auto& entry) { return entry.second.use == Use::dedicated; };
  return !needs_dedicated_upstream(query) ||
         std::cmp_less(std::ranges::count_if(upstreams_, is_dedicated), kMostDedicated);
}

// A TCP client does not ask again, so a query over the limit waits for its turn.
bool Pipeline::is_within_rate_limit(Clock::time_point now) {
  const std::optional<RateLimit>& limit = route_.policy.rate_limit;
  if (std::exchange(is_first_query_, false) || !limit) return true;
  const bool was_waiting = std::exchange(is_query_waiting_, !router_.filters().rate_limiter.admits(flow_, *limit, now));
  if (!is_query_waiting_) return true;
  if (!was_waiting) events_.enter()->add("tcp_queries_delayed");
  rate_limited_until_ = now + std::max<Duration>(limit->period / limit->count, std::chrono::milliseconds(1));
  last_progress_ = now;
  return false;
}

void Pipeline::open(const dns::Query& query, Clock::time_point now) {
  OpenQuery& opened = queries_.emplace_back(query, now);
  ask_next_host(opened, opened.attempts.emplace(query.is_repeatable(), now), now);
  last_progress_ = now;
}

void Pipeline::ask_next_host(OpenQuery& query, dns::Attempts& attempts, Clock::time_point now) {
  const HostChoice host = attempts.add(*router_.table().enter(), route_, flow_, now);
  if (host.state) send({&query, attempts.count() - 1}, host);
}

void Pipeline::send(Upstream::Awaited what, const HostChoice& host) {
  const Bytes message = what.query->message;
  if (needs_dedicated_upstream(what.query->parsed)) {
    Upstream& upstream = add_upstream(next_upstream_++, host, Use::dedicated);
    upstream.output.append_message(message);
    upstream.awaited[dns::id_of(message)] = what;
    return;
  }
  const auto found = std::ranges::find_if(upstreams_, [&](const auto& entry) {
    const Upstream& one = entry.second;
    return one.use == Use::shared && one.host.state == host.state && one.host.address == host.address;
  });
  Upstream& upstream = found != upstreams_.end() ? found->second : add_upstream(next_upstream_++, host, Use::shared);
  while (upstream.awaited.contains(upstream.next_id)) ++upstream.next_id;
  dns::set_id(upstream.output.append_message(message), upstream.next_id);
  upstream.awaited[upstream.next_id++] = what;
}

Pipeline::Upstream& Pipeline::add_upstream(UpstreamId id, const HostChoice& host, Use use) {
  Upstream& upstream = upstreams_.emplace(id, Upstream{host, use}).first->second;
  if (use == Use::dedicated && host.state) upstream.lease = Lease(host.state);
  return upstream;
}

void Pipeline::note_sent_to(UpstreamId id, std::size_t count) {
  Upstream& upstream = upstreams_.at(id);
  upstream.output.remove(count);
  upstream.has_sent = upstream.has_sent || count != 0;
}

// Only transfers pause for a slow client. If other answers were left unread, their hosts would seem slow or silent.
bool Pipeline::wants_input_from(UpstreamId id) const {
  return !upstreams_.at(id).transfer || output_.size() < kTransferWindow;
}

void Pipeline::receive_from(UpstreamId id, Bytes bytes, Clock::time_point now) {
  Upstream& upstream = upstreams_.at(id);
  upstream.input.append(bytes);
  while (const std::optional<Bytes> message = upstream.input.first_message()) {
    if (upstream.transfer) {
      output_.append_message(*message);
      if (!upstream.transfer->continues_after(*message)) upstream.transfer.reset();
    } else {
      take_answer(upstream, *message, now);
    }
    upstream.input.remove_message(*message);
  }
}

void Pipeline::take_answer(Upstream& upstream, Bytes message, Clock::time_point now) {
  using Verdict = dns::Attempts::Verdict;
  const auto found = upstream.awaited.find(dns::id_of(message));
  if (found == upstream.awaited.end()) return;
  OpenQuery& query = *found->second.query;
  const std::optional<dns::Rcode> rcode = dns::read_answer(message, query.parsed);
  if (!rcode) return;
  const Verdict verdict =
      query.attempts ? query.attempts->note_answer(found->second.attempt, *rcode, now) : Verdict::deliver;
  upstream.awaited.erase(found);
  upstream.has_answered = true;
  upstream.last_answer = now;
  if (verdict == Verdict::keep) query.kept_answer.assign(message.begin(), message.end());
  if (verdict != Verdict::deliver || query.is_answered) return;
  deliver(query, message);
  upstream.transfer = ZoneTransfer::begin(query.parsed, message);
}

void Pipeline::deliver(OpenQuery& query, Bytes answer) {
  query.is_answered = true;
  if (needs_dedicated_upstream(query.parsed)) {
    output_.append_message(answer);
  } else if (output_.size() < kMostUnsent) {
    dns::restore(output_.append_message(answer), query.parsed);
  } else {
    postponed_.append_message(query.message);
    return;
  }
  events_.enter()->add("tcp.queries.answered");
}

void Pipeline::note_sent(std::size_t count, Clock::time_point now) {
  output_.remove(count);
  last_progress_ = now;
}

// A server may close a connection that it finds idle, or that has had its share of queries. One that has answered on
// it is well, and is asked again without spending an attempt.
void Pipeline::note_closed(UpstreamId id, Clock::time_point now) {
  const Upstream closed = std::move(upstreams_.at(id));
  upstreams_.erase(id);
  if (closed.transfer) ending_ = {"tcp.ended.transfer_cut", true};
  for (const auto& [given_id, what] : closed.awaited) {
    std::optional<dns::Attempts>& attempts = what.query->attempts;
    if (closed.has_answered && !what.query->is_answered) {
      send(what, closed.host);
    } else if (attempts) {
      closed.has_sent ? attempts->note_loss(what.attempt, now) : attempts->note_unsent(what.attempt, now);
    }
  }
  const bool has_hung_up = closed.use == Use::shared && closed.has_sent && !closed.has_answered;
  if (has_hung_up && !closed.host.state->has_replied_since(now - dns::Attempts::kTimeout))
    closed.host.state->report(Fault::silent);
}

bool Pipeline::pursue(OpenQuery& query, Clock::time_point now) {
  using Action = dns::Attempts::Action;
  while (query.attempts) {
    switch (query.attempts->advance(now)) {
      case Action::wait: return true;
      case Action::retry: ask_next_host(query, *query.attempts, now); break;
      case Action::deliver_kept: deliver(query, query.kept_answer); break;
      case Action::end: query.attempts.reset(); break;
    }
  }
  if (query.is_answered) return false;
  if (now < query.gives_up_at && is_awaited(query)) return true;
  // A host has sat on it and has then hung up. Over UDP the client would have asked again by now.
  const bool has_waited_long = now >= query.gives_up_at - kPatience + dns::Attempts::kLifetime;
  if (has_waited_long && now < query.gives_up_at && query.parsed.is_repeatable() && !query.is_renewed) {
    query.is_renewed = true;
    ask_next_host(query, query.attempts.emplace(true, now), now);
    return true;
  }
  events_.enter()->add("tcp.queries.unanswered");
  has_given_up_ = true;
  return false;
}

bool Pipeline::is_awaited(const OpenQuery& query) const {
  return std::ranges::any_of(upstreams_, [&](const auto& entry) {
    return std::ranges::any_of(entry.second.awaited, [&](const auto& one) { return one.second.query == &query; });
  });
}

// A connection whose last query goes unanswered may be broken, so the next query gets a new one.
void Pipeline::forget(const OpenQuery& query) {
  for (auto& [id, upstream] : upstreams_) {
    const auto count = std::erase_if(upstream.awaited, [&](const auto& one) { return one.second.query == &query; });
    const bool is_stuck = upstream.awaited.empty() || upstream.output.size() > 2 * kMostQueryBytes;
    if (count != 0 && is_stuck && upstream.use == Use::shared) upstream.use = Use::retired;
  }
}

void Pipeline::retire_upstreams() {
  for (auto& [id, upstream] : upstreams_) {
    if (upstream.use == Use::shared) upstream.use = Use::retired;
  }
}

void Pipeline::close_upstreams(Clock::time_point now) {
  const bool has_many = upstreams_.size() > kManyUpstreams;
  std::erase_if(upstreams_, [&](const auto& entry) {
    const Upstream& one = entry.second;
    return one.is_idle() && (one.use != Use::shared || has_many || now >= one.last_answer + kUpstreamIdle);
  });
}

bool Pipeline::owes_client() const {
  return !output_.empty() || !postponed_.empty() || input_.first_message() ||
         std::ranges::any_of(queries_, [](const OpenQuery& query) { return !query.is_answered; }) ||
         std::ranges::any_of(upstreams_, [](const auto& entry) { return entry.second.transfer.has_value(); });
}

// Part of a message is no progress, so a client cannot hold the connection by trickling one (RFC 7766, section 6.2.3).
Clock::time_point Pipeline::times_out_at() const {
  const Duration idle = route_.policy.idle;
  if (!owes_client()) return last_progress_ + idle;
  return rate_limited_until_.value_or(last_progress_) + std::max<Duration>(idle, kPatience);
}

// Only the end of the connection can tell a client that an answer will not come (RFC 7766, section 6.2.4). It waits
// until the other answers have gone out.
std::optional<Pipeline::Ending> Pipeline::find_ending(Clock::time_point now) const {
  const bool is_late = now >= times_out_at();
  if (owes_client()) return is_late ? std::optional(Ending{"tcp.ended.stalled", true}) : std::nullopt;
  if (has_bad_input_) return Ending{"tcp.ended.not_a_query"};
  if (has_given_up_) return Ending{"tcp.ended.unanswered"};
  if (has_input_ended_) return Ending{"tcp.ended.closed"};
  return is_late ? std::optional(Ending{"tcp.ended.idle"}) : std::nullopt;
}

std::size_t Pipeline::memory() const {
  std::size_t bytes = input_.memory() + output_.memory() + postponed_.memory();
  for (const OpenQuery& query : queries_) bytes += sizeof query + query.message.size() + query.kept_answer.size();
  for (const auto& [id, upstream] : upstreams_) bytes += upstream.input.memory() + upstream.output.memory();
  return bytes;
}

Clock::time_point Pipeline::next_due() const {
  Clock::time_point next = ending_ ? Clock::time_point::max() : rate_limited_until_.value_or(times_out_at());
  for (const OpenQuery& query : queries_)
    next = std::min(next, query.attempts ? query.attempts->next_due() : query.gives_up_at);
  for (const auto& [id, upstream] : upstreams_) {
    if (upstream.is_idle()) next = std::min(next, upstream.last_answer + kUpstreamIdle);
  }
  return next;
}

}  // namespace mesagate::tcp
