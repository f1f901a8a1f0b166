#include "dispatcher/session_keeper.hpp"

namespace mesagate {
namespace {

constexpr std::chrono::milliseconds kErrorsInTransit{100};
constexpr std::chrono::seconds kSweepPeriod{1};

/// A session that waits for its exit to come back is worth keeping; one with nothing at all is not.
bool leads_nowhere(const Session& session) {
  const auto is_dead_end = [](const Leg& leg) { return leg.refusal && leg.refusal != Drop::no_path; };
  return !session.routed || std::all_of(session.legs.begin(), session.legs.end(), is_dead_end);
}

}  // namespace

void SessionKeeper::make_room(std::size_t wanted, Clock::time_point now) {
  for (std::size_t ended = 0; ended < 2 * wanted && evict(wanted, now); ++ended) sessions_.note_shortage(now);
}

bool SessionKeeper::evict(std::size_t wanted, Clock::time_point now) {
  Session* victim = sessions_.victim(wanted, now);
  if (victim == nullptr) return false;
  end(*victim);
  ++evictions_;
  return true;
}

Session* SessionKeeper::admit(const Flow& flow, Plan& plan, Clock::time_point now) {
  Session* session = sessions_.create(flow, plan, now);
  if (session == nullptr) {
    sessions_.note_shortage(now);
  } else {
    replanned_.push_back(session);
  }
  return session;
}

void SessionKeeper::update_plan(Session& session, Table& table) {
  if (session.plan.generation == table.generation()) return;
  session.routed = table.plan(session.flow, session.plan);
  replanned_.push_back(&session);
}

void SessionKeeper::apply_plans(Clock::time_point now) {
  for (Session* session : replanned_) {
    const bool is_new = session->legs.empty();
    if (session->routed) legs_.connect(*session);
    sessions_.reset_alarm(*session);
    for (const Leg& leg : session->legs) {
      if (!is_new && leg.has_channel() && !leg.used) session->errors_count_from = now + kErrorsInTransit;
      if (leg.error != 0) session->plan.generation = 0;  // a socket that could not be had is tried again next time
      if (leg.refusal == Drop::descriptor_limit || leg.error == EAGAIN) sessions_.note_shortage(now);
    }
    if (leads_nowhere(*session)) may_be_finished(*session);
  }
  replanned_.clear();
}

void SessionKeeper::end_finished_sessions() {
  for (const FlowId id : maybe_finished_) {
    Session* session = sessions_.find(id);
    if (session != nullptr && (leads_nowhere(*session) || has_all_replies(*session))) end(*session);
  }
  maybe_finished_.clear();
}

void SessionKeeper::expire(Clock::time_point now) {
  constexpr int kAlarmsPerCall = 32;
  for (int alarm = 0; alarm < kAlarmsPerCall && sessions_.next_alarm() <= now; ++alarm) {
    if (Session* idle = sessions_.ring_alarm(now)) end(*idle);
  }
  // The flows that need room may be another lane's, which cannot end our newcomers.
  if (now < next_sweep_) return;
  int ended = 0;
  while (ended < kAlarmsPerCall && evict(0, now)) ++ended;
  if (ended < kAlarmsPerCall) next_sweep_ = now + kSweepPeriod;
}

Clock::time_point SessionKeeper::next_expiry() const {
  return std::min(sessions_.next_alarm(), sessions_.has_newcomers() ? next_sweep_ : Clock::time_point::max());
}

void SessionKeeper::review(std::span<const FlowId> ids, Clock::time_point now) {
  {
    auto table = router_.enter();
    for (const FlowId id : ids) {
      if (Session* session = sessions_.find(id)) update_plan(*session, *table);
    }
  }
  apply_plans(now);
  end_finished_sessions();
}

void SessionKeeper::end(Session& session) {
  legs_.disconnect(session);
  sessions_.remove(session);
}

}  // namespace mesagate
