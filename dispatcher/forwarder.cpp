#include "dispatcher/forwarder.hpp"

namespace mesagate {
namespace {

Flow flow_of(const Batch& batch, const Datagram& datagram) { return {batch.driver, datagram.remote, datagram.local}; }

bool same_flow(const Datagram& one, const Datagram& other) {
  return one.kind == other.kind && one.flow == other.flow && one.remote == other.remote && one.local == other.local;
}

bool leads_nowhere(const Session& session) {
  return std::all_of(session.legs.begin(), session.legs.end(), [](const Leg& leg) { return leg.refusal.has_value(); });
}

bool has_all_replies(const Session& session) {
  return session.plan.policy.replies.value_or(0) != 0 && session.replies_due <= 0;
}

}  // namespace

void Forwarder::forward(Batch& batch, Clock::time_point now) {
  find_sessions(batch);
  consult_router(batch, now);
  apply_plans();
  for (std::size_t index = 0; const Datagram& datagram : batch.datagrams()) {
    Session* session = session_of_[index++];
    if (session == nullptr) continue;
    session->last_active = now;
    if (!session->routed) {
      ledger_.drop(Drop::no_route, 1, datagram.remote);
    } else if (datagram.kind == Datagram::Kind::from_client) {
      pass_request(*session, datagram);
    } else {
      pass_reply(*session, datagram);
    }
  }
  outlets_.flush();
  end_finished_sessions();
}

void Forwarder::find_sessions(Batch& batch) {
  const auto datagrams = batch.datagrams();
  for (std::size_t index = 0; index < datagrams.size(); ++index) {
    const Datagram& datagram = datagrams[index];
    if (index != 0 && same_flow(datagram, datagrams[index - 1])) {
      session_of_[index] = session_of_[index - 1];
    } else if (datagram.kind == Datagram::Kind::from_client) {
      session_of_[index] = sessions_.find(flow_of(batch, datagram));
    } else {
      session_of_[index] = sessions_.find(datagram.flow);
    }
  }
}

void Forwarder::consult_router(Batch& batch, Clock::time_point now) {
  auto table = router_.enter();
  for (std::size_t index = 0; const Datagram& datagram : batch.datagrams()) {
    Session*& session = session_of_[index++];
    if (session != nullptr) {
      update_plan(*session, *table);
    } else if (datagram.kind == Datagram::Kind::from_client) {
      session = admit(flow_of(batch, datagram), *table, now);
    } else {
      ledger_.drop(Drop::no_session, 1, datagram.remote);
    }
  }
}

Session* Forwarder::admit(const Flow& flow, Table& table, Clock::time_point now) {
  if (Session* made_for_this_batch = sessions_.find(flow)) return made_for_this_batch;
  draft_.targets.clear();
  if (!table.plan(flow, draft_)) {
    ledger_.drop(Drop::no_route, 1, flow.client);
    return nullptr;
  }
  Session* session = sessions_.create(flow, draft_, now);
  if (session == nullptr) {
    ledger_.drop(Drop::session_limit, 1, flow.client);
    return nullptr;
  }
  replanned_.push_back(session);
  return session;
}

void Forwarder::update_plan(Session& session, Table& table) {
  if (session.plan.generation == table.generation()) return;
  session.routed = table.plan(session.flow, session.plan);
  session.plan.generation = table.generation();
  replanned_.push_back(&session);
}

void Forwarder::apply_plans() {
  for (Session* session : replanned_) {
    if (session->routed) outlets_.connect(*session);
    sessions_.reset_alarm(*session);
    // A socket that could not be had is tried again with the next datagram.
    const auto failed = [](const Leg& leg) { return leg.error != 0; };
    if (std::any_of(session->legs.begin(), session->legs.end(), failed)) session->plan.generation = 0;
    if (!session->routed || leads_nowhere(*session)) maybe_finished_.push_back(session->id);
  }
  replanned_.clear();
}

void Forwarder::pass_request(Session& session, const Datagram& datagram) {
  session.replies_due = std::max<std::int64_t>(session.replies_due, 0) + session.plan.policy.replies.value_or(0);
  ledger_.copied.add(session.legs.size() - 1);
  for (const Leg& leg : session.legs) {
    if (leg.refusal) {
      ledger_.drop(*leg.refusal, 1, datagram.remote, leg.error);
    } else {
      emit(session, leg.path, datagram);
    }
  }
}

void Forwarder::pass_reply(Session& session, const Datagram& datagram) {
  if (session.plan.policy.replies == 0) {
    ledger_.drop(Drop::unwanted_reply, 1, datagram.remote);
    return;
  }
  emit(session, session.back, datagram);
  --session.replies_due;
  if (has_all_replies(session)) maybe_finished_.push_back(session.id);
}

void Forwarder::emit(const Session& session, const Path& path, const Datagram& datagram) {
  constexpr unsigned kEcnBits = 0x03;
  const auto& dscp = session.plan.policy.dscp;
  const auto tos = dscp ? static_cast<std::uint8_t>(unsigned{*dscp} << 2U | (datagram.tos & kEcnBits)) : datagram.tos;
  if (!outlets_.push(session.flow.driver, {&path, datagram.payload, tos})) ledger_.drop(Drop::closed, 1, path.remote);
}

// Only after the whole batch: a later datagram of it may be a new request, and the drivers read the sessions' paths.
void Forwarder::end_finished_sessions() {
  for (const FlowId id : maybe_finished_) {
    Session* session = sessions_.find(id);
    if (session != nullptr && (!session->routed || leads_nowhere(*session) || has_all_replies(*session))) end(*session);
  }
  maybe_finished_.clear();
}

void Forwarder::expire(Clock::time_point now) {
  constexpr int kAlarmsPerCall = 32;
  for (int alarm = 0; alarm < kAlarmsPerCall && sessions_.next_alarm() <= now; ++alarm) {
    if (Session* idle = sessions_.ring_alarm(now)) end(*idle);
  }
}

void Forwarder::review(std::span<const FlowId> ids) {
  {
    auto table = router_.enter();
    for (const FlowId id : ids) {
      if (Session* session = sessions_.find(id)) update_plan(*session, *table);
    }
  }
  apply_plans();
  end_finished_sessions();
}

void Forwarder::end(Session& session) {
  outlets_.disconnect(session);
  sessions_.erase(session);
}

}  // namespace mesagate
