#include "dispatcher/eviction.hpp"

#include "dispatcher/session.hpp"

namespace mesagate {
namespace {

using namespace std::chrono_literals;

constexpr int kSilencePerBusyTime = 4;
constexpr std::chrono::milliseconds kLongestProtection = 30s;  // VPNs send a keepalive about every 25 s
constexpr std::chrono::milliseconds kProbation = 1s;
constexpr std::chrono::seconds kAnswerTime{5};
constexpr std::uint64_t kRefusalsInFlood = 256;

std::uint16_t saturate(std::uint64_t count) {
  return static_cast<std::uint16_t>(std::min<std::uint64_t>(count, UINT16_MAX));
}

std::uint16_t milliseconds_between(Clock::time_point from, Clock::time_point to) {
  return saturate(static_cast<std::uint64_t>(std::max(to - from, Duration()) / 1ms));
}

/// Whether its client has asked more than once, and still waits for replies that its route promises.
bool awaits_answers(const Session& session, Clock::time_point now) {
  return session.activity().requests > 1 && session.replies_due() > 0 && now < session.activity().last + kAnswerTime;
}

}  // namespace

void Activity::note_requests(std::uint64_t count, Clock::time_point now) {
  busy_ms = milliseconds_between(began, now);
  unanswered = saturate(unanswered + count);
  requests = static_cast<std::uint8_t>(std::min<std::uint64_t>(requests + count, 2));
}

// A slow answer must not make a lookup seem long-lived, but a stream from the host counts.
void Activity::note_replies(std::uint64_t count, Clock::time_point now) {
  if (count > unanswered) busy_ms = milliseconds_between(began, now);
  unanswered = count > unanswered ? 0 : saturate(unanswered - count);
}

Clock::time_point Activity::protected_until() const {
  return last + std::min(kSilencePerBusyTime * std::chrono::milliseconds(busy_ms), kLongestProtection);
}

EvictionQueues::Position& EvictionQueues::position_of(Session& session) const {
  return owner_ == Of::lane ? session.hooks.eviction : session.hooks.eviction_in_source;
}

void EvictionQueues::add(Session& session, bool on_probation) {
  position_of(session).on_probation = on_probation;
  Queue& queue = queue_of(session);
  position_of(session).entry = queue.emplace_hint(queue.end(), session.activity().protected_until(), &session);
}

void EvictionQueues::requeue(Session& session, Clock::time_point key) {
  Position& position = position_of(session);
  auto entry = queue_of(session).extract(position.entry);
  entry.key() = key;
  if (std::chrono::milliseconds(session.activity().busy_ms) >= kProbation) position.on_probation = false;
  position.entry = queue_of(session).insert(std::move(entry));
}

// Probation keeps a quarter of the sessions if it can, so that new flows have time to prove themselves.
Session* EvictionQueues::choose(bool in_flood, Clock::time_point now) {
  const bool probation_is_short = 3 * probation_.size() < established_.size();
  Session* session = first_unprotected(probation_is_short ? established_ : probation_, in_flood, now);
  return session != nullptr ? session
                            : first_unprotected(probation_is_short ? probation_ : established_, in_flood, now);
}

Session* EvictionQueues::choose_protected(Clock::time_point now) const {
  for (const Queue* queue : {&probation_, &established_}) {
    for (const auto& [key, session] : *queue) {
      if (session->activity().last < now) return session;
    }
  }
  return nullptr;
}

// Where everyone is waiting for answers, ending one to let another in would only make both fail. But a flood that gets
// no answers must not lock real clients out that way.
Session* EvictionQueues::first_unprotected(Queue& queue, bool in_flood, Clock::time_point now) {
  constexpr int kMostPassedOver = 32;
  for (int passed_over = 0; !queue.empty() && queue.begin()->first < now && passed_over < kMostPassedOver;) {
    const auto [key, session] = *queue.begin();
    if (session->activity().protected_until() > key) {
      requeue(*session, session->activity().protected_until());
    } else if (!in_flood && awaits_answers(*session, now)) {
      requeue(*session, now);
      ++passed_over;
    } else {
      return session;
    }
  }
  return nullptr;
}

void Refusals::note(Clock::time_point now) {
  count_ = now < last_ + 1s ? count_ + 1 : 1;
  last_ = now;
}

bool Refusals::show_flood(Clock::time_point now) const { return count_ >= kRefusalsInFlood && now < last_ + 1s; }

}  // namespace mesagate
