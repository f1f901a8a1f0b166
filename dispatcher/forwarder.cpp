#include "dispatcher/forwarder.hpp"

namespace mesagate {
namespace {

/// Whether a datagram belongs to the run that began with `first`. Equal envelopes are found without parsing them.
bool continues_run(const Datagram& datagram, const Datagram& first, std::size_t envelope_bytes) {
  if (datagram.kind != first.kind) return false;
  if (datagram.kind == Datagram::Kind::from_link) {
    return envelope_bytes != 0 && datagram.payload.size() >= envelope_bytes && datagram.hops == first.hops &&
           datagram.identified_sender == first.identified_sender && datagram.protect == first.protect &&
           std::memcmp(datagram.payload.data(), first.payload.data(), envelope_bytes) == 0;
  }
  return datagram.upstream == first.upstream && datagram.remote == first.remote && datagram.local == first.local;
}

}  // namespace

void Forwarder::forward(DriverId driver, std::span<Datagram> datagrams, Clock::time_point now) {
  driver_ = driver;
  split_into_runs(datagrams);
  forward_runs(now);
  if (quic_.has_ready()) forward_held(now);
}

void Forwarder::expire(Clock::time_point now) {
  sessions_.expire(now);
  if (now < quic_.next_expiry()) return;
  quic_.expire(now);
  forward_held(now);
}

void Forwarder::drop_held() {
  quic_.drop_all(DropReason::closed);
  sessions_.close_lingering_sockets();
}

std::vector<HeldRun> Forwarder::end_interim() {
  std::optional<Interim> ended = std::exchange(interim_, std::nullopt);
  return ended ? std::move(*ended).take() : std::vector<HeldRun>();
}

void Forwarder::restore(const SessionRecord& record) {
  sessions_.restore(record, !interim_);
  Session* session = record.connection_id.empty() ? nullptr : sessions_.find(record.id);
  if (session != nullptr) quic_.remember_connection(*session, record.connection_id);
}

PacketStats Forwarder::stats() const {
  PacketStats stats = counters_.read();
  stats.queued += quic_.held_datagrams() + (interim_ ? interim_->datagrams() : 0);
  return stats;
}

void Forwarder::forward_held(Clock::time_point now) {
  std::vector<NewFlow> flows = quic_.take_ready(sessions_, now);
  runs_.clear();
  for (NewFlow& flow : flows) {
    Run& run = runs_.emplace_back(Run{.datagrams = flow.datagrams.all(), .envelope = flow.envelope, .held = &flow});
    if (run.datagrams.front().kind == Datagram::Kind::from_host) run.role = Run::Role::replies;
  }
  forward_runs(now);
}

void Forwarder::forward_runs(Clock::time_point now) {
  if (find_sessions(now)) {
    open_sessions(consult_router(now), now);
    sessions_.apply_plans(now);
  }
  for (Run& run : runs_) forward_run(run, now);
  for (const RouteFailure& failure : tx_queues_.flush()) {
    if (Session* session = sessions_.find(failure.session)) session->note_route_failure(failure);
  }
  if (sessions_.offloader().is_on()) tell_offloader(now);
  sessions_.end_finished_sessions(now);
}

void Forwarder::tell_offloader(Clock::time_point now) {
  for (const Run& run : runs_) {
    const bool requests = run.role == Run::Role::requests;
    if (!requests && run.role != Run::Role::replies) continue;
    const auto direction = requests ? Direction::requests : Direction::replies;
    sessions_.offloader().note_forwarded(*run.session, direction, run.datagrams.size(), now);
  }
}

void Forwarder::split_into_runs(std::span<Datagram> datagrams) {
  runs_.clear();
  for (Datagram& datagram : datagrams) {
    if (!runs_.empty() && continues_run(datagram, runs_.back().datagrams.front(), runs_.back().envelope_bytes)) {
      runs_.back().datagrams = {runs_.back().datagrams.data(), &datagram + 1};
      continue;
    }
    Run& run = runs_.emplace_back();
    run.datagrams = {&datagram, 1};
    if (datagram.kind == Datagram::Kind::from_host) run.role = Run::Role::replies;
    if (datagram.is_icmp_error()) run.role = Run::Role::icmp_errors;
    if (datagram.kind == Datagram::Kind::from_link) read_envelope(run);
  }
  // What is in transit keeps its envelope for the next gateway.
  for (const Run& run : runs_) {
    if (run.envelope_bytes == 0 || run.role == Run::Role::transit) continue;
    for (Datagram& datagram : run.datagrams) datagram.payload = datagram.payload.subspan(run.envelope_bytes);
  }
}

void Forwarder::read_envelope(Run& run) {
  const Bytes record = run.datagrams.front().payload;
  WireReader in(record);
  run.envelope = Envelope::read(in);
  if (!in.ok()) return drop(run, DropReason::malformed);
  run.envelope_bytes = record.size() - in.rest().size();
  const NeighbourId sender = run.datagrams.front().identified_sender;
  if (sender != NeighbourId{} && !trust_.admits_from(sender, *run.envelope)) return drop(run, DropReason::denied);
  if (run.envelope->kind == Envelope::Kind::reply) run.role = Run::Role::replies;
  if (run.envelope->to != router_.self()) run.role = Run::Role::transit;
}

Flow Forwarder::flow_of(const Run& run) const {
  if (run.held != nullptr) return run.held->flow;
  const auto& envelope = run.envelope;
  if (!envelope) return {driver_, run.datagrams.front().remote, run.datagrams.front().local};
  return {kExitDriver, envelope->client, envelope->local, envelope->port_offset, envelope->from, envelope->network};
}

// Touching a session also keeps it from being evicted while the batch points to it.
bool Forwarder::find_sessions(Clock::time_point now) {
  const std::uint64_t generation = router_.generation().get();
  if (generation != next_hops_generation_) next_hops_.clear();
  next_hops_generation_ = generation;
  bool needs_router = false;
  for (Run& run : runs_) {
    if (run.role == Run::Role::done) continue;
    const bool needs_it =
        run.role == Run::Role::transit ? !next_hops_.contains(run.envelope->to) : find_session(run, generation, now);
    needs_router = needs_router || needs_it;
  }
  return needs_router;
}

bool Forwarder::find_session(Run& run, std::uint64_t generation, Clock::time_point now) {
  const bool requests = run.role == Run::Role::requests;
  run.session = requests ? sessions_.find(flow_of(run))
                         : sessions_.find(run.envelope ? run.envelope->flow : run.datagrams.front().session);
  if (run.session == nullptr) return requests;
  // Another gateway's reply must not even keep the session alive.
  if (!requests && run.envelope && !run.session->is_answered_by(run.envelope->from, now)) {
    run.session = nullptr;
    drop(run, DropReason::unwanted_reply);
    return false;
  }
  run.session->touch(now);
  if (requests && run.envelope) run.session->follow_envelope(*run.envelope, run.datagrams.front().protect);
  return run.session->planned_at() != generation;
}

std::uint64_t Forwarder::consult_router(Clock::time_point now) {
  auto table = router_.table().enter();
  for (Run& run : runs_) {
    if (run.role == Run::Role::transit) {
      const NeighbourId next_hop = table->next_hop(run.envelope->to);
      if (next_hop != NeighbourId{}) next_hops_[run.envelope->to] = next_hop;
    } else if (interim_) {
      wait_for_routes(run);
    } else if (run.session != nullptr) {
      sessions_.update_plan(*run.session, *table);
    } else if (run.role == Run::Role::requests) {
      plan_new_flow(run, *table, now);
    }
  }
  return table->generation();
}

void Forwarder::wait_for_routes(Run& run) {
  const bool needs_plan = run.session != nullptr ? !run.session->planned_at() : run.role == Run::Role::requests;
  if (!needs_plan || run.role == Run::Role::icmp_errors) return;
  if (!interim_->hold(driver_, run.datagrams, run.envelope_bytes)) drop(run, DropReason::overload);
  run.role = Run::Role::done;
}

void Forwarder::plan_new_flow(Run& run, ForwardingTable& table, Clock::time_point now) {
  const Flow flow = flow_of(run);
  const auto is_same = [&](const Newcomer& one) {
    return one.flow.client.port == flow.client.port && one.flow == flow;
  };
  if (std::any_of(newcomers_.begin(), newcomers_.end(), is_same)) return;
  if (flow.is_remote() && follow_restart(run, flow, table, now)) return;
  if (run.held == nullptr && table.reads_quic(flow)) {
    run.role = Run::Role::new_quic_flow;
    return;
  }
  std::optional<Plan> plan = run.held != nullptr ? run.held->plan(table) : table.plan(flow, {});
  if (!plan) {
    const DropReason reason = table.refusal_of(flow);
    if (reason == DropReason::no_route) router_.filters().echo_filter.overhear(flow, run.datagrams, now);
    return drop(run, reason);
  }
  filter(run, flow, plan->policy, plan->echo_risk, now);
  if (run.role == Run::Role::done) return;
  const bool balances_quic = run.held != nullptr && table.balances_quic(*plan);
  newcomers_.push_back({&run, flow, std::move(*plan), balances_quic});
}

// A gateway has a new id after a restart. Its flows get their old sessions back, so that the hosts see the same ports.
// Returns false for a flow that had none.
bool Forwarder::follow_restart(Run& run, const Flow& flow, ForwardingTable& table, Clock::time_point now) {
  const std::string* name = table.name_of(flow.origin);
  Session* session = sessions_.find_from_before_restart(flow, name);
  if (session == nullptr || !table.policy_towards(flow, flow.network)) return false;
  // Only once the routes show the new id and no longer the old one is it sure that these are not two gateways. If
  // both stay for longer than an old id takes to vanish, they are two, and each has its own session.
  constexpr std::chrono::seconds kLongestOverlap{5};
  const GatewayId former = session->flow().origin;
  const bool both_in_reach = name != nullptr && former != flow.origin && table.name_of(former) != nullptr;
  if (both_in_reach &&
      now > std::max(table.in_reach_since(former), table.in_reach_since(flow.origin)) + kLongestOverlap)
    return false;
  if (name == nullptr || both_in_reach) {
    drop(run, DropReason::no_path);
    return true;
  }
  if (former != flow.origin) session->follow_origin(flow.origin);
  session->touch(now);
  session->follow_envelope(*run.envelope, run.datagrams.front().protect);
  sessions_.update_plan(*session, table);
  run.session = session;
  return true;
}

void Forwarder::open_sessions(std::uint64_t generation, Clock::time_point now) {
  if (newcomers_.empty()) return;
  sessions_.make_room(newcomers_.size(), now);
  for (Newcomer& newcomer : newcomers_) {
    Run& run = *newcomer.first_run;
    run.session = sessions_.admit(newcomer.flow, std::move(newcomer.plan), generation, now);
    if (run.session != nullptr && run.held != nullptr)
      run.session->mark_as_quic(run.held->session_state(newcomer.balances_quic));
  }
  newcomers_.clear();
  for (Run& run : runs_) {
    if (run.role != Run::Role::requests) continue;
    if (run.session == nullptr) run.session = sessions_.find(flow_of(run));
    if (run.session == nullptr) {
      drop(run, DropReason::session_limit);
    } else if (run.envelope && run.session->legs().empty()) {
      run.session->follow_envelope(*run.envelope, run.datagrams.front().protect);
      run.session->confirm_plan(generation);  // its legs are yet to be built, so they will heed the envelope
    }
  }
}

// Takes the datagrams that must not pass out of the run.
void Forwarder::filter(Run& run, const Flow& flow, const RoutePolicy& policy, EchoRisk echo_risk,
                       Clock::time_point now) {
  if (run.filtered || (!policy.rate_limit && echo_risk == EchoRisk::none)) return;
  run.filtered = true;
  std::size_t kept = 0;
  for (const Datagram& datagram : run.datagrams) {
    if (const auto reason = router_.filters().check(flow, policy, echo_risk, datagram.payload, now)) {
      counters_.drop(*reason, 1, flow.client);
    } else {
      run.datagrams[kept++] = datagram;
    }
  }
  run.datagrams = run.datagrams.first(kept);
  if (kept == 0) run.role = Run::Role::done;
}

void Forwarder::forward_run(Run& run, Clock::time_point now) {
  Session* session = run.session;
  switch (run.role) {
    case Run::Role::requests: return forward_requests(run, now);
    case Run::Role::replies: return forward_replies(run, now);
    case Run::Role::icmp_errors:
      if (session == nullptr) return;
      sessions_.offloader().collect(*session, now);  // an error is believed only if a request has had no reply
      return session->note_icmp_errors(run.datagrams);
    case Run::Role::transit: return forward_in_transit(run);
    case Run::Role::new_quic_flow: return quic_.take_requests(flow_of(run), run.envelope, run.datagrams, now);
    case Run::Role::done: return;
  }
}

void Forwarder::forward_requests(Run& run, Clock::time_point now) {
  Session& session = *run.session;
  filter(run, session.flow(), session.policy(), session.echo_risk(), now);
  if (run.datagrams.empty()) return;
  if (session.quic() != nullptr && session.quic()->may_be_in_search) quic_.watch_requests(session, run.datagrams, now);
  session.forward_requests(run.datagrams, tx_queues_, counters_);
}

void Forwarder::forward_replies(Run& run, Clock::time_point now) {
  if (run.session == nullptr) {
    run.role = Run::Role::new_quic_flow;
    const bool belongs_to_search = quic_.take_replies(run.datagrams, now);
    if (!belongs_to_search) drop(run, DropReason::no_session);
    return;
  }
  Session& session = *run.session;
  if (session.quic() != nullptr && session.quic()->awaits_id) quic_.watch_replies(session, run.datagrams);
  session.forward_replies(run.datagrams, tx_queues_, counters_);
  if (session.has_all_replies() && !interim_) sessions_.may_be_finished(session);
}

void Forwarder::forward_in_transit(Run& run) {
  const auto next_hop = next_hops_.find(run.envelope->to);
  TxBatch* batch = next_hop == next_hops_.end() ? nullptr : tx_queues_.batch_for(driver_of(next_hop->second));
  if (batch == nullptr) return drop(run, DropReason::no_path);
  if (!trust_.admits_to(next_hop->second, *run.envelope)) return drop(run, DropReason::denied);
  const std::uint8_t hops = run.datagrams.front().hops;
  if (hops <= 1) return drop(run, DropReason::hop_limit);
  run.onward.kind = Egress::Kind::to_neighbour;
  run.onward.neighbour = next_hop->second;
  run.onward.hops_left = hops - 1;
  run.onward.protect = run.datagrams.front().protect;
  for (const Datagram& datagram : run.datagrams) batch->add(run.onward, {}, datagram.payload, datagram.tos);
}

void Forwarder::drop(Run& run, DropReason reason) {
  counters_.drop(reason, run.datagrams.size(), run.datagrams.front().remote);
  run.role = Run::Role::done;
}

}  // namespace mesagate
