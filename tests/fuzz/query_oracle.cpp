#include "tests/fuzz/query_oracle.hpp"

#include <algorithm>
#include <set>

#include "router/queries/attempts.hpp"
#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {

void QueryOracle::configure(const config::Config& config) {
  std::set<std::string> networks;
  has_bandwidth_ = false;
  for (const config::Route& route : config.routes) {
    if (route.limits.bandwidth) has_bandwidth_ = true;
    if (route.protocol == config::RouteProtocol::dns) networks.insert(route.to.front());
  }
  credit_ = std::ssize(networks) * RetryBudget::kReserve * RetryBudget::kQueriesPerRetry;
  note_disturbance();
}

void QueryOracle::note_disturbance() {
  for (auto& [serial, asked] : queries_) asked.is_disturbed = true;
}

void QueryOracle::note_query(const Tag& tag, const SampleQuery& query, Clock::time_point now) {
  queries_.emplace(tag.serial,
                   Asked{.client = tag.client, .query = query, .arrived = now, .is_disturbed = has_bandwidth_});
  ++credit_;
}

Tag QueryOracle::note_answer(const MemoryDriver::Sent& attempt, const SampleAnswer& answer, Clock::time_point now) {
  const Tag tag = Tag::of(attempt.payload);
  Asked& asked = queries_.at(tag.serial);
  const bool is_right = answer.kind != SampleAnswer::Kind::other_id && answer.fits(asked.query.bytes);
  if (is_right && now < asked.arrived + dns::Attempts::kLifetime) asked.is_owed = true;
  answers_.push_back({answer, {attempt.egress.upstream, dns::id_of(answer.bytes)}, now});
  return {Tag::Role::answer, tag.client, static_cast<std::uint16_t>(answers_.size() - 1)};
}

void QueryOracle::check_attempt(const MemoryDriver::Sent& sent, const Tag& tag, Clock::time_point now) {
  ensure(queries_.contains(tag.serial), "only queries reach the hosts of a DNS route");
  Asked& asked = queries_.at(tag.serial);
  const std::size_t new_bytes = asked.query.kind == SampleQuery::Kind::signed_with_id ? 0 : dns::kIdBytes;
  ensure(sent.payload.substr(new_bytes) == text_of(tag.append_to(asked.query.bytes)).substr(new_bytes),
         "a query changes only its id, and not even that if it is signed");
  ensure(now < asked.arrived + dns::Attempts::kLifetime, "no query is sent after its client has given up");
  attempts_.emplace(Place{sent.egress.upstream, dns::id_of(bytes_of(sent.payload))}, tag.serial);
  if (!asked.hosts.empty()) {
    ensure(asked.query.is_repeatable(), "what may change something is sent once");
    ensure(asked.hosts.size() < dns::Attempts::kMost, "a query has few attempts");
    ensure(asked.is_disturbed || std::ranges::count(asked.hosts, sent.to) == 0, "a retry goes to another host");
    credit_ -= cost_of_retry_;
    ensure(credit_ >= 0, "retries stay within the budget");
  }
  asked.hosts.push_back(sent.to);
}

// An id is used again, so a late or wrong answer may happen to fit another query than the one that it was meant for.
// If it fits several that are alike, nobody can tell which of them has had its answer.
Client QueryOracle::check_answer(const MemoryDriver::Sent& sent, const Tag& tag) {
  const Answered& given = answers_.at(tag.serial);
  std::set<Asked*> found;
  for (auto [attempt, end] = attempts_.equal_range(given.place); attempt != end; ++attempt) {
    Asked& asked = queries_.at(attempt->second);
    const bool was_open = !asked.is_answered && given.arrived < asked.arrived + dns::Attempts::kLifetime;
    if (!was_open || !given.answer.fits(asked.query.bytes) || !reaches(sent, asked.client)) continue;
    if (sent.payload == text_of(tag.append_to(given.answer.as_given_to(asked.query)))) found.insert(&asked);
  }
  ensure(!found.empty(), "an answer goes once to the client that asked, with the client's id and letter case");
  for (Asked* asked : found) (found.size() == 1 ? asked->is_answered : asked->is_disturbed) = true;
  return (*found.begin())->client;
}

void QueryOracle::check_none_is_owed() const {
  for (const auto& [serial, asked] : queries_)
    ensure(!asked.is_owed || asked.is_answered || asked.is_disturbed, "an answer that comes in time is passed on");
}

}  // namespace mesagate::fuzz
