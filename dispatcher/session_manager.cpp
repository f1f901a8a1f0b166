#include "dispatcher/session_manager.hpp"

namespace mesagate {
namespace {

constexpr std::chrono::seconds kRecountPeriod{5};
constexpr std::chrono::milliseconds kRecountPeriodInShortage{250};
constexpr std::chrono::seconds kSweepPeriod{1};
constexpr std::string_view kIdle = "idle";

}  // namespace

bool SessionManager::takes_request(Session& session, Clock::time_point now) {
  await_late_replies(session);
  if (session.is_stuck(clients_, now) && has_room_to_retire()) sessions_.retire(session);
  if (session.is_retired()) return false;
  if (session.begin_wait(now)) sessions_.reset_expiry(session);
  return true;
}

void SessionManager::await_late_replies(Session& session) {
  if (session.planned_at() != router_.generation().get() && session.waits_for_silent_host() && has_room_to_retire())
    sessions_.retire(session);
}

void SessionManager::make_room(std::size_t wanted, Clock::time_point now) {
  if (wanted == 0) return;
  budget_.ask_for_recount(kRecountPeriod, now);
  // Ending up to two for each newcomer works off a shortage, and bounds the delay for this batch.
  for (std::size_t ended = 0; ended < 2 * wanted; ++ended) {
    if (!free_room_for(wanted, now)) return;
  }
}

bool SessionManager::free_room_for(std::size_t wanted, Clock::time_point now) {
  if (budget_.would_leave_few_sockets(16, wanted) && lingering_.close_oldest()) return true;
  return is_short_of_room(wanted) && evict(now);
}

// A lane can end only its own sessions, so some room is kept free for the others. The lanes that hold most keep more
// free, which spares the sessions of a lane that a flood does not reach.
bool SessionManager::is_short_of_room(std::size_t wanted) const {
  const bool holds_its_share = sessions_.size() * budget_.lanes >= budget_.sessions.used();
  return budget_.would_leave_less_than(holds_its_share ? 16 : 64, wanted);
}

bool SessionManager::evict(Clock::time_point now) {
  Session* candidate = sessions_.eviction().choose(now);
  // A session may have been busier than it seemed.
  while (candidate != nullptr && refresh(*candidate, now)) candidate = sessions_.eviction().choose(now);
  if (candidate == nullptr) return false;
  end(*candidate, "evicted", now);
  events_.add("sessions_evicted");
  return true;
}

Session* SessionManager::admit(const Flow& flow, ServerName server_name, Plan plan, std::uint64_t generation,
                               Clock::time_point now) {
  Session* session = sessions_.create(flow, std::move(server_name), now);
  if (session == nullptr) {
    sessions_.eviction().note_refusal(now);
    return nullptr;
  }
  session->take_policy(replanned_.emplace_back(Replanned{session, std::move(plan)}).plan, generation);
  return session;
}

bool SessionManager::put_in_place(Session session, Clock::time_point now) {
  make_room(1, now);
  const SessionId id = session.id();
  const bool inserted = budget_.sessions.used() < budget_.sessions.limit() && sessions_.insert(session);
  inserted ? note_change(*sessions_.find(id), now) : session.disconnect(builder_);
  return inserted;
}

void SessionManager::update_plan(Session& session, ForwardingTable& table) {
  if (session.planned_at() == table.generation()) return;
  current_targets_.clear();
  for (const Leg& leg : session.legs()) current_targets_.push_back(&leg.target);
  const std::optional<std::uint64_t> planned_at = session.planned_at();
  // A retired session sends nothing more, so it stays with its hosts whatever their health.
  const CurrentTargets in_use = session.is_retired() ? CurrentTargets() : CurrentTargets(current_targets_);
  if (planned_at && table.still_holds(session.flow(), *planned_at, in_use))
    return session.confirm_plan(table.generation());
  replanned_.push_back({&session, table.plan(session.flow(), current_targets_, session.server_name())});
  session.take_policy(replanned_.back().plan, table.generation());
  if (!replanned_.back().plan) return session.refuse(table.refusal_of(session.flow()));
  if (!replanned_.back().plan->takes_requests && !session.is_retired()) sessions_.retire(session);
}

void SessionManager::apply_plans(Clock::time_point now) {
  for (auto& [session, plan] : replanned_) {
    const bool is_new = session->legs().empty();
    refresh(*session, now);  // that traffic was the old host's
    if (plan) session->connect(std::move(*plan), builder_);
    note_change(*session, now);
    if (is_new) free_sockets_for(*session, now);
    if (is_new) session->begin_wait(now);
    sessions_.reset_expiry(*session);
    if (session->leads_nowhere()) may_be_finished(*session);
  }
  replanned_.clear();
}

// The budget only estimates what the kernel will give. If the kernel refuses, other sessions make room on the spot.
void SessionManager::free_sockets_for(Session& session, Clock::time_point now) {
  for (std::size_t ended = 0; session.lacks_socket(); ++ended) {
    budget_.ask_for_recount(kRecountPeriodInShortage, now);
    const bool made_room = ended < 2 * session.legs().size() && (lingering_.close_oldest() || evict(now));
    if (!made_room) return sessions_.eviction().note_refusal(now);
    session.reopen_sockets(builder_);
  }
}

void SessionManager::review(std::span<const SessionId> ids, Clock::time_point now) {
  {
    auto table = router_.table().enter();
    for (const SessionId id : ids) {
      if (Session* session = sessions_.find(id)) update_plan(*session, *table);
    }
  }
  apply_plans(now);
  end_finished_sessions(now);
}

void SessionManager::end_finished_sessions(Clock::time_point now) {
  for (const SessionId id : maybe_finished_) {
    Session* session = sessions_.find(id);
    if (session == nullptr) continue;
    if (session->leads_nowhere()) {
      end(*session, name_of(session->why_it_leads_nowhere()), now);
    } else if (session->has_all_replies()) {
      clients_.note_answer(session->flow().client.ip, now);
      end(*session, "replies", now);
    }
  }
  maybe_finished_.clear();
}

void SessionManager::expire(Clock::time_point now) {
  constexpr int kExpiriesPerCall = 32;
  for (SessionObserver* observer : observers_) {
    if (observer->next_due() <= now) observer->advance(now);
  }
  for (int expiry = 0; expiry < kExpiriesPerCall && sessions_.next_expiry() <= now; ++expiry) {
    Session* due = sessions_.first_if_due(now);
    if (due == nullptr) continue;
    due->end_wait(clients_, now);
    if (due->expires_at() <= now && !refresh(*due, now)) end(*due, kIdle, now);
  }
  for (int closed = 0; closed < kExpiriesPerCall && lingering_.next_expiry() <= now; ++closed)
    lingering_.close_oldest();
  // The flows that need room may be another lane's, which cannot end our sessions.
  if (now < next_sweep_) return;
  for (int ended = 0; ended < kExpiriesPerCall; ++ended) {
    if (free_room_for(0, now)) continue;
    next_sweep_ = now + kSweepPeriod;
    return;
  }
}

Clock::time_point SessionManager::next_expiry() const {
  // Only a lane that holds a good part of some resource can be in the way of the others.
  const std::size_t held = sessions_.size() + lingering_.size();
  const bool may_be_needed = held > 0 && budget_.would_leave_less_than(16, 8 * held);
  Clock::time_point next = std::min(sessions_.next_expiry(), lingering_.next_expiry());
  for (const SessionObserver* observer : observers_) next = std::min(next, observer->next_due());
  return may_be_needed ? std::min(next, next_sweep_) : next;
}

bool SessionManager::refresh(Session& session, Clock::time_point now) {
  bool had_traffic = false;
  for (SessionObserver* observer : observers_) had_traffic = observer->refresh(session, now) || had_traffic;
  return had_traffic;
}

void SessionManager::end(Session& session, std::string_view reason, Clock::time_point now) {
  for (SessionObserver* observer : observers_) observer->leaving(session, now);
  for (SessionObserver* observer : observers_) observer->ended(session, reason);
  if (reason == kIdle) session.leave_unanswered_sockets(lingering_, now);
  session.disconnect(builder_);
  sessions_.remove(session);
}

std::vector<Session> SessionManager::release(const std::function<bool(const Session&)>& leaves, Clock::time_point now) {
  std::vector<Session> leaving;
  for (const SessionId id : sessions_.ids()) {
    Session& session = *sessions_.find(id);
    if (!leaves(session)) continue;
    for (SessionObserver* observer : observers_) observer->leaving(session, now);
    leaving.push_back(sessions_.remove(session));
  }
  return leaving;
}

void SessionManager::take(Session session, DriverId driver) {
  if (driver != session.flow().driver) session.move_to(driver, builder_);
  const bool inserted = sessions_.insert(session);
  if (!inserted) session.disconnect(builder_);
}

void SessionManager::restore(const SessionRecord& record, bool has_routes) {
  Session session(record, builder_);
  if (!has_routes && !record.needs_routes) session.carry_on(record, builder_);
  for (SessionObserver* observer : observers_) observer->restored(session, record);
  take(std::move(session), record.flow.driver);
}

void SessionManager::close_lingering_sockets() {
  while (lingering_.close_oldest()) {
  }
}

SessionRecord SessionManager::record_of(const Session& session) const {
  SessionRecord record = session.record(builder_);
  for (const SessionObserver* observer : observers_) observer->describe(session, record);
  return record;
}

void SessionManager::record(std::span<const SessionId> ids, std::vector<SessionRecord>& into) {
  for (const SessionId id : ids) {
    if (const Session* session = sessions_.find(id)) into.push_back(record_of(*session));
  }
}

}  // namespace mesagate
