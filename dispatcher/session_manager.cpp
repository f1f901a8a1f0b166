#include "dispatcher/session_manager.hpp"

namespace mesagate {
namespace {

constexpr std::string_view kIdle = "idle";

}  // namespace

bool SessionManager::takes_request(Session& session, SessionClaim& for_next, Clock::time_point now) {
  if (may_lose_replies(session) || session.is_stuck(clients_, now)) for_next = try_to_retire(session);
  if (session.is_retired()) return false;
  if (session.begin_wait(now)) sessions_.reset_expiry(session);
  return true;
}

void SessionManager::await_late_replies(Session& session) {
  if (may_lose_replies(session)) try_to_retire(session);
}

bool SessionManager::may_lose_replies(const Session& session) const {
  return session.planned_at() != router_.generation().get() && session.waits_for_silent_host();
}

SessionClaim SessionManager::try_to_retire(Session& session) {
  if (budget_.would_leave_less_than(2, 1)) return nullptr;
  std::optional<SessionClaim> claim = router_.session_limiter().try_claim(session.flow().client.ip, session.policy());
  if (!claim) return nullptr;
  sessions_.retire(session);
  return std::move(*claim);
}

Session* SessionManager::admit(const Flow& flow, ServerName server_name, Plan plan, std::uint64_t generation,
                               Clock::time_point now) {
  Session* session = make_room(flow, plan.policy, now) ? sessions_.create(flow, std::move(server_name), now) : nullptr;
  if (session == nullptr) {
    refusals_.note(now);
    return nullptr;
  }
  ++awaiting_sockets_;
  session->take_policy(replanned_.emplace_back(Replanned{session, std::move(plan)}).plan, generation);
  return session;
}

std::optional<DropReason> SessionManager::put_in_place(Session session, Clock::time_point now) {
  const SessionId id = session.id();
  std::optional<SessionClaim> claim = router_.session_limiter().try_claim(session.flow().client.ip, session.policy());
  const bool inserted = claim && make_room(session.flow(), session.policy(), now) &&
                        budget_.sessions.used() < budget_.sessions.limit() && sessions_.insert(session);
  if (!inserted) {
    session.disconnect(builder_);
    return claim ? DropReason::session_limit : DropReason::max_sessions;
  }
  Session& placed = *sessions_.find(id);
  placed.claim = std::move(*claim);
  note_change(placed, now);
  return std::nullopt;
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
  awaiting_sockets_ = 0;
  for (auto& [session, plan] : replanned_) {
    const bool is_new = session->legs().empty();
    refresh(*session, now);  // that traffic was the old host's
    if (plan) count_for_route(*session, *plan);
    if (plan) session->connect(std::move(*plan), builder_);
    note_change(*session, now);
    if (is_new) free_sockets_for(*session, now);
    if (is_new) session->begin_wait(now);
    sessions_.reset_expiry(*session);
    if (session->leads_nowhere()) may_be_finished(*session);
  }
  replanned_.clear();
}

// A session that its route no longer uses must not keep that route's queries out.
void SessionManager::count_for_route(Session& session, const Plan& plan) {
  sessions_.sources().follow(session);
  if (!plan.takes_requests) return session.claim.reset();
  router_.session_limiter().follow(session.claim, session.flow().client.ip, plan.policy);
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
  sweep(now);
}

Clock::time_point SessionManager::next_expiry() const {
  Clock::time_point next = std::min({sessions_.next_expiry(), lingering_.next_expiry(), next_sweep()});
  for (const SessionObserver* observer : observers_) next = std::min(next, observer->next_due());
  return next;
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
