#include "router/queries/attempts.hpp"

namespace mesagate::dns {
namespace {

Duration wait_for(const HostState& host) {
  constexpr std::chrono::milliseconds kFirstWait{250};
  const Duration usual = host.dns.usual_delay();
  if (usual == Duration()) return kFirstWait;
  return std::clamp<Duration>(usual, Attempts::kShortestWait, Attempts::kLongestWait);
}

}  // namespace

Attempts::~Attempts() {
  for (Attempt& attempt : all()) leave(attempt, State::closed);
}

void Attempts::leave(Attempt& attempt, State next) {
  if (std::exchange(attempt.state, next) == State::open) attempt.host->close_query();
}

bool Attempts::has(State state) const {
  return std::ranges::any_of(std::span(attempts_).first(count_), [&](const auto& one) { return one.state == state; });
}

HostChoice Attempts::add(ForwardingTable& table, const RouteMatcher::Entry& route, const Flow& flow,
                         Clock::time_point now) {
  const auto choose = [&](bool avoids_lost) {
    std::array<const HostState*, kMost> tried{};
    for (std::size_t index = 0; index < count_; ++index) {
      const Attempt& attempt = attempts_.at(index);
      if (avoids_lost || attempt.state != State::lost) tried.at(index) = attempt.host.get();
    }
    return table.choose_for_query(route, flow, std::span(tried).first(count_), has(State::in_doubt));
  };
  HostChoice choice = choose(true);
  if (!choice.state && has(State::lost)) choice = choose(false);
  lacked_budget_ = choice.drop_reason == DropReason::overload;
  if (!choice.state) return choice;
  if (count_ != 0) all().back().host->dns.count_retry();
  adopt(choice.state, now);
  return choice;
}

void Attempts::adopt(std::shared_ptr<HostState> host, Clock::time_point now) {
  host->open_query();
  retry_at_ = count_ + 1 < most_ ? now + wait_for(*host) : kNever;
  attempts_.at(count_++) = {std::move(host), now};
}

Attempts::Verdict Attempts::note_answer(std::size_t attempt, Rcode rcode, Clock::time_point now) {
  Attempt& answered = attempts_.at(attempt);
  answered.host->dns.count_answer(rcode, now - answered.sent_at);
  const bool is_in_doubt = (rcode == Rcode::refused || rcode == Rcode::servfail) && most_ > 1;
  leave(answered, is_in_doubt ? State::in_doubt : State::closed);
  answered.rcode = rcode;
  if (!is_in_doubt) answered.host->note_proper_answer(now);
  has_proper_answer_ = has_proper_answer_ || !is_in_doubt;
  if (has_proper_answer_) blame_hosts_in_doubt(now);
  if (is_answered_) return Verdict::discard;
  if (!is_in_doubt) {
    is_answered_ = true;
    retry_at_ = keep_until_ = kNever;
    return Verdict::deliver;
  }
  if (count_ < most_) retry_at_ = now;
  if (keep_until_ != kNever) return Verdict::discard;
  keep_until_ = std::min(now + kLongestWait, ends_at_);
  return Verdict::keep;
}

// A host that has just answered other queries properly has trouble with this name, and is not at fault.
void Attempts::blame_hosts_in_doubt(Clock::time_point now) {
  constexpr std::chrono::milliseconds kJustNow{100};
  for (Attempt& attempt : all()) {
    if (attempt.state != State::in_doubt) continue;
    attempt.state = State::closed;
    if (!attempt.host->has_answered_properly_since(now - kJustNow)) attempt.host->report(Fault::wrong_answer);
  }
}

void Attempts::clear_hosts_if_they_agree(Clock::time_point now) {
  const auto some_host_says = [&](Rcode rcode) {
    return std::ranges::any_of(all(), [&](const Attempt& one) { return one.rcode == rcode; });
  };
  if (some_host_says(Rcode::refused) && some_host_says(Rcode::servfail)) return;
  for (const Attempt& attempt : all()) {
    if (attempt.state == State::in_doubt) attempt.host->note_good_reply(now);
  }
}

void Attempts::note_loss(std::size_t attempt, Clock::time_point now) {
  Attempt& lost = attempts_.at(attempt);
  leave(lost, State::lost);
  lost.host->note_overdue(lost.sent_at);
  if (!is_answered_ && count_ < most_) retry_at_ = now;
}

void Attempts::note_unsent(std::size_t attempt, Clock::time_point now) {
  most_ = std::min(most_ + 1, kMost);
  note_loss(attempt, now);
}

// Some names take long at every host, so only a host that has answered nothing else is at fault.
void Attempts::time_out(Attempt& attempt) {
  if (attempt.state != State::open) return;
  leave(attempt, State::timed_out);
  attempt.host->dns.count_timeout();
  if (!attempt.host->has_replied_since(attempt.sent_at)) attempt.host->report(Fault::silent);
}

void Attempts::give_up() { std::ranges::for_each(all(), time_out); }

Attempts::Action Attempts::advance(Clock::time_point now) {
  for (Attempt& attempt : all()) {
    if (now >= attempt.sent_at + kTimeout) time_out(attempt);
  }
  if (is_answered_) return has(State::open) && now < ends_at_ ? Action::wait : Action::end;
  if (now >= retry_at_ && now < std::min(keep_until_, ends_at_)) {
    if (count_ != 0 && all().back().state == State::open) all().back().host->note_overdue(all().back().sent_at);
    // If no host or budget is to be had now, it looks again when the query has doubled its age.
    retry_at_ = now + std::clamp<Duration>(now - (ends_at_ - kLifetime), kShortestWait, kLongestWait / 2);
    return Action::retry;
  }
  const bool awaits_answer = has(State::open) || has(State::timed_out);
  if (keep_until_ != kNever && (now >= keep_until_ || !awaits_answer)) {
    if (!awaits_answer && !lacked_budget_) clear_hosts_if_they_agree(now);
    is_answered_ = true;
    retry_at_ = keep_until_ = kNever;
    return Action::deliver_kept;
  }
  return now < ends_at_ && (awaits_answer || retry_at_ != kNever) ? Action::wait : Action::end;
}

Clock::time_point Attempts::next_due() const {
  Clock::time_point next = std::min({retry_at_, keep_until_, ends_at_});
  for (const Attempt& attempt : std::span(attempts_).first(count_)) {
    if (attempt.state == State::open) next = std::min(next, attempt.sent_at + kTimeout);
  }
  return next;
}

}  // namespace mesagate::dns
