#include "dispatcher/forwarder.hpp"

#include "dispatcher/lane_capture.hpp"

namespace mesagate {
namespace {

/// Whether a datagram belongs to the run that began with `first`. Equal envelopes are found without parsing them.
bool continues_run(const Datagram& datagram, const Datagram& first, std::size_t envelope_bytes) {
  if (datagram.kind != first.kind) return false;
  if (datagram.kind == Datagram::Kind::from_link) {
    return envelope_bytes != 0 && datagram.payload.size() >= envelope_bytes && datagram.hops == first.hops &&
           datagram.identified_sender == first.identified_sender && datagram.treatment == first.treatment &&
           std::memcmp(datagram.payload.data(), first.payload.data(), envelope_bytes) == 0;
  }
  return datagram.upstream == first.upstream && datagram.remote == first.remote && datagram.local == first.local;
}

}  // namespace

void Forwarder::forward(Batch& batch, Clock::time_point now) {
  driver_ = batch.driver;
  if (!batch.datagrams().empty()) forward_batch(batch.datagrams(), true, now);
  forward_releases(now);
}

void Forwarder::forward(DriverId driver, std::span<Datagram> datagrams, Clock::time_point now) {
  forward_in_batches(driver, datagrams, now);
  forward_releases(now);
}

void Forwarder::expire(Clock::time_point now) {
  sessions_.expire(now);
  forward_releases(now);
}

Clock::time_point Forwarder::next_expiry() const {
  Clock::time_point next = sessions_.next_expiry();
  for (const HoldingStep* step : steps_.holding) next = std::min(next, step->next_due());
  return next;
}

void Forwarder::drop_held() {
  for (const HeldRun& run : give_up_held([](const Flow& /*flow*/) { return true; }))
    capture::drop_held(counters_, DropReason::closed, run);
  for (HoldingStep* step : steps_.holding) step->drop_held();
  sessions_.close_lingering_sockets();
}

std::vector<HeldRun> Forwarder::give_up_held(const std::function<bool(const Flow&)>& leaves) {
  std::vector<HeldRun> all;
  for (HoldingStep* step : steps_.holding) {
    for (HeldRun& run : step->give_up(leaves)) all.push_back(std::move(run));
  }
  return all;
}

void Forwarder::deny_held(const Prefix& clients) {
  const auto is_denied = [&](const Flow& flow) {
    if (flow.is_remote() || !clients.contains(flow.client.ip)) return false;
    auto table = router_.table().enter();
    return !table->routes().depends_on_name(flow) && table->routes().match(flow, {}, {}) == nullptr;
  };
  for (const HeldRun& run : give_up_held(is_denied)) capture::drop_held(counters_, DropReason::denied, run);
}

std::vector<HeldRun> Forwarder::end_interim() {
  std::optional<Interim> ended = std::exchange(interim_, std::nullopt);
  return ended ? std::move(*ended).take() : std::vector<HeldRun>();
}

PacketStats Forwarder::stats() const {
  PacketStats stats = counters_.read();
  if (interim_) stats.queued += interim_->datagrams();
  for (const HoldingStep* step : steps_.holding) stats.queued += step->held_datagrams();
  return stats;
}

void Forwarder::forward_releases(Clock::time_point now) {
  for (HoldingStep* step : steps_.holding) {
    first_step_ =
        static_cast<std::size_t>(std::find(steps_.all.begin(), steps_.all.end(), step) - steps_.all.begin()) + 1;
    while ((release_ = step->release(now))) forward_in_batches(release_->flow.driver, release_->datagrams.all(), now);
  }
  first_step_ = 0;
}

// What was held may be more than a batch, and nothing further on is made for that.
void Forwarder::forward_in_batches(DriverId driver, std::span<Datagram> datagrams, Clock::time_point now) {
  driver_ = driver;
  for (std::size_t done = 0; done < datagrams.size(); done += Batch::kDatagrams)
    forward_batch(datagrams.subspan(done, std::min(Batch::kDatagrams, datagrams.size() - done)), false, now);
}

void Forwarder::forward_batch(std::span<Datagram> datagrams, bool is_new, Clock::time_point now) {
  const bool is_captured = counters_.tap.is_on();
  if (is_captured) capture::begin_batch(parts_, steps_.holding, driver_, datagrams, is_new);
  split_into_runs(datagrams);
  if (find_sessions(now)) {
    open_sessions(consult_router(now), now);
    sessions_.apply_plans(now);
  }
  for (RunInHand& run : runs_) forward_run(run, now);
  if (is_captured) capture::end_batch(parts_);
  for (const RouteFailure& failure : tx_queues_.flush()) {
    if (Session* session = sessions_.find(failure.session)) session->note_route_failure(failure);
  }
  for (SessionObserver* observer : sessions_.observers()) tell_observer(*observer, now);
  sessions_.end_finished_sessions(now);
  runs_.clear();  // with any claim that was not needed
}

void Forwarder::tell_observer(SessionObserver& observer, Clock::time_point now) {
  for (const RunInHand& run : runs_) {
    if (run.role == Role::requests) observer.forwarded(*run.session, Direction::requests, run.datagrams, now);
    if (run.role == Role::replies) observer.forwarded(*run.session, Direction::replies, run.datagrams, now);
  }
}

void Forwarder::split_into_runs(std::span<Datagram> datagrams) {
  for (Datagram& datagram : datagrams) {
    if (!runs_.empty() && continues_run(datagram, runs_.back().datagrams.front(), runs_.back().envelope_bytes)) {
      runs_.back().datagrams = {runs_.back().datagrams.data(), &datagram + 1};
      continue;
    }
    RunInHand& run = runs_.emplace_back();
    run.datagrams = {&datagram, 1};
    if (datagram.kind == Datagram::Kind::from_host) run.role = Role::replies;
    if (datagram.is_icmp_error()) run.role = Role::icmp_errors;
    if (datagram.kind == Datagram::Kind::from_link) read_envelope(run);
  }
  for (RunInHand& run : runs_) {
    if (run.envelope_bytes == 0) continue;
    const NeighbourId sender = run.datagrams.front().identified_sender;
    if (sender != NeighbourId{} && !trust_.admits_from(sender, *run.envelope)) drop(run, DropReason::denied);
    if (run.role == Role::transit) continue;  // it keeps its envelope for the next gateway
    for (Datagram& datagram : run.datagrams) datagram.payload = datagram.payload.subspan(run.envelope_bytes);
  }
}

void Forwarder::read_envelope(RunInHand& run) {
  const Bytes record = run.datagrams.front().payload;
  WireReader in(record);
  run.envelope = Envelope::read(in);
  if (!in.ok()) return drop(run, DropReason::malformed);
  run.envelope_bytes = record.size() - in.rest().size();
  if (run.envelope->kind == Envelope::Kind::reply) run.role = Role::replies;
  if (run.envelope->to != router_.self()) run.role = Role::transit;
}

Flow Forwarder::flow_of(const Run& run) const {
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
  for (RunInHand& run : runs_) {
    if (run.role == Role::done) continue;
    const bool needs_it =
        run.role == Role::transit ? !next_hops_.contains(run.envelope->to) : find_session(run, generation, now);
    needs_router = needs_router || needs_it;
  }
  return needs_router;
}

bool Forwarder::find_session(RunInHand& run, std::uint64_t generation, Clock::time_point now) {
  if (run.role == Role::requests) {
    find_session_of_requests(run, now);
    return run.session == nullptr || run.session->planned_at() != generation;
  }
  Session* session = sessions_.find(run.envelope ? run.envelope->flow : run.datagrams.front().session);
  if (session == nullptr) return false;
  // Another gateway's reply must not even keep the session alive.
  if (run.envelope && !session->is_answered_by(run.envelope->from, now)) {
    drop(run, DropReason::unwanted_reply);
    return false;
  }
  run.session = session;
  session->touch(now);
  if (session->counts_replies()) sessions_.await_late_replies(*session);
  return session->planned_at() != generation;
}

void Forwarder::find_session_of_requests(Run& run, Clock::time_point now) {
  run.session = release_ ? sessions_.find(release_->session) : sessions_.find(flow_of(run));
  for (HoldingStep* step : steps_.holding) {
    if (!release_ && run.session != nullptr && run.session->inspection() != Inspection::none)
      run.session = step->choose_session(run);
  }
  if (run.session != nullptr && run.session->counts_replies() && !sessions_.takes_request(*run.session, run.claim, now))
    run.session = nullptr;
  if (run.session == nullptr) return;
  run.session->touch(now);
  if (run.envelope) run.session->follow_envelope(*run.envelope, run.datagrams.front());
}

std::uint64_t Forwarder::consult_router(Clock::time_point now) {
  auto table = router_.table().enter();
  for (RunInHand& run : runs_) {
    if (run.role == Role::transit) {
      const NeighbourId next_hop = table->next_hop(run.envelope->to);
      if (next_hop != NeighbourId{}) next_hops_[run.envelope->to] = next_hop;
    } else if (interim_) {
      wait_for_routes(run);
    } else if (run.session != nullptr) {
      sessions_.update_plan(*run.session, *table);
      if (run.role == Role::requests) follow_new_protocol(run, *table, now);
    } else if (run.role == Role::requests) {
      plan_new_flow(run, *table, now);
    }
  }
  return table->generation();
}

// A reload may just have given the session's route a protocol, so that no step has seen these requests yet.
void Forwarder::follow_new_protocol(RunInHand& run, ForwardingTable& table, Clock::time_point now) {
  const Session& session = *run.session;
  const bool is_unread = session.protocol() != Protocol::none && session.inspection() == Inspection::none;
  if (session.is_retired()) {
    run.session = nullptr;
    plan_new_flow(run, table, now);
  } else if (is_unread) {
    passes_steps(run, session.flow(), table, now);
  }
}

void Forwarder::wait_for_routes(RunInHand& run) {
  const bool needs_plan = run.session != nullptr ? !run.session->planned_at() : run.role == Role::requests;
  if (!needs_plan || run.role == Role::icmp_errors) return;
  if (!interim_->hold(driver_, run.datagrams, run.envelope_bytes)) drop(run, DropReason::overload);
  run.role = Role::done;
}

bool Forwarder::passes_steps(RunInHand& run, const Flow& flow, ForwardingTable& table, Clock::time_point now) {
  for (AdmissionStep* step : std::span(steps_.all).subspan(first_step_)) {
    const AdmissionStep::Verdict verdict = step->judge(flow, run, table, now);
    if (verdict == AdmissionStep::Verdict::admit) continue;
    run.holder = dynamic_cast<HoldingStep*>(step);
    run.role = verdict == AdmissionStep::Verdict::hold ? Role::held : Role::done;
    return false;
  }
  return true;
}

void Forwarder::plan_new_flow(RunInHand& run, ForwardingTable& table, Clock::time_point now) {
  const Flow flow = flow_of(run);
  const auto is_same = [&](const Newcomer& one) {
    return one.flow.client.port == flow.client.port && one.flow == flow;
  };
  const auto earlier = std::find_if(newcomers_.begin(), newcomers_.end(), is_same);
  run.newcomer = static_cast<std::size_t>(earlier - newcomers_.begin());  // if there is none, its place is at the end
  if (earlier != newcomers_.end() || !passes_steps(run, flow, table, now)) return;
  // A step may have given the flow a session.
  if (first_step_ < steps_.all.size()) find_session_of_requests(run, now);
  if (run.session != nullptr) return sessions_.update_plan(*run.session, table);

  std::optional<Plan> plan = release_ ? table.plan_new_flow(flow, release_->findings) : table.plan(flow, {});
  if (!plan) {
    const DropReason reason = table.refusal_of(flow);
    if (reason == DropReason::no_route) router_.filters().echo_filter.overhear(flow, run.datagrams, now);
    return drop(run, reason);
  }
  // These were held as QUIC, and a reload has since given their route `protocol: dns`.
  if (!plan->takes_requests) return drop(run, DropReason::not_a_query);
  filter(run, flow, plan->policy, plan->echo_risk, now);
  if (run.role == Role::done) return;
  std::optional<SessionClaim> claim =
      run.claim ? std::move(run.claim) : router_.session_limiter().try_claim(flow.client.ip, plan->policy);
  if (!claim) return drop(run, DropReason::max_sessions);
  newcomers_.push_back({flow, std::move(*plan), std::move(*claim)});
}

void Forwarder::open_sessions(std::uint64_t generation, Clock::time_point now) {
  if (newcomers_.empty()) return;
  for (auto& [flow, plan, claim, session] : newcomers_) {
    session = sessions_.admit(flow, release_ ? release_->findings.server_name : ServerName(), std::move(plan),
                              generation, now);
    if (session == nullptr) continue;
    session->claim = std::move(claim);
    if (release_) release_->session = session->id();  // for the rest of the release
  }
  for (RunInHand& run : runs_) {
    if (run.role != Role::requests || run.session != nullptr) continue;
    run.session = newcomers_[run.newcomer].session;
    if (run.session == nullptr) {
      drop(run, sessions_.why_room_is_short());
    } else if (run.envelope) {
      run.session->follow_envelope(*run.envelope, run.datagrams.front());
      run.session->confirm_plan(generation);  // its legs are yet to be built, so they will heed the envelope
    }
  }
  newcomers_.clear();
}

// Takes the datagrams that must not pass out of the run.
void Forwarder::filter(RunInHand& run, const Flow& flow, const RoutePolicy& policy, EchoRisk echo_risk,
                       Clock::time_point now) {
  if (run.filtered || (!policy.rate_limit && !policy.limits_replies() && echo_risk == EchoRisk::none)) return;
  run.filtered = true;
  run.keep_if([&](const Datagram& datagram) {
    const std::optional<DropReason> reason = router_.filters().check(flow, policy, echo_risk, datagram.payload, now);
    if (reason) counters_.drop(*reason, datagram, flow.client);
    return !reason;
  });
  if (run.datagrams.empty()) run.role = Role::done;
}

void Forwarder::forward_run(RunInHand& run, Clock::time_point now) {
  switch (run.role) {
    case Role::requests: return forward_requests(run, now);
    case Role::replies: return forward_replies(run, now);
    case Role::icmp_errors: return note_icmp_errors(run, now);
    case Role::transit: return forward_in_transit(run);
    case Role::held: return run.holder->hold(flow_of(run), run, now);
    case Role::done: return;
  }
}

void Forwarder::forward_requests(RunInHand& run, Clock::time_point now) {
  Session& session = *run.session;
  filter(run, session.flow(), session.policy(), session.echo_risk(), now);
  if (!run.datagrams.empty()) session.forward_requests(run.datagrams, tx_queues_, counters_);
}

void Forwarder::forward_replies(RunInHand& run, Clock::time_point now) {
  if (run.session == nullptr) {
    const auto holds_them = [&](HoldingStep* step) { return step->hold_replies(run, now); };
    if (std::none_of(steps_.holding.begin(), steps_.holding.end(), holds_them)) drop(run, DropReason::no_session);
    run.role = Role::done;
    return;
  }
  Session& session = *run.session;
  if (session.inspection() != Inspection::none) {
    for (HoldingStep* step : steps_.holding) step->inspect_replies(run, now);
    if (run.datagrams.empty()) return;
  }
  if (session.accept_replies(run.datagrams, counters_)) {
    if (session.policy().limits_replies()) reply_limits_.apply(run, now);
    if (!run.datagrams.empty()) session.forward_replies(run.datagrams, tx_queues_, counters_);
  }
  if (session.has_all_replies() && !interim_) sessions_.may_be_finished(session);
}

void Forwarder::note_icmp_errors(RunInHand& run, Clock::time_point now) {
  if (run.session == nullptr) {
    for (HoldingStep* step : steps_.holding) step->note_icmp_errors(run);
    return;
  }
  sessions_.refresh(*run.session, now);  // an error is believed only if a request has had no reply
  run.session->note_icmp_errors(run.datagrams, now);
}

void Forwarder::forward_in_transit(RunInHand& run) {
  const auto next_hop = next_hops_.find(run.envelope->to);
  TxBatch* batch = next_hop == next_hops_.end() ? nullptr : tx_queues_.batch_for(driver_of(next_hop->second));
  if (batch == nullptr) return drop(run, DropReason::no_path);
  if (!trust_.admits_to(next_hop->second, *run.envelope)) return drop(run, DropReason::denied);
  const std::uint8_t hops = run.datagrams.front().hops;
  if (hops <= 1) return drop(run, DropReason::hop_limit);
  run.onward.kind = Egress::Kind::to_neighbour;
  run.onward.neighbour = next_hop->second;
  run.onward.hops_left = hops - 1;
  run.onward.treatment = run.datagrams.front().treatment;
  for (const Datagram& datagram : run.datagrams) batch->add(run.onward, {}, datagram.payload, datagram.tos);
}

void Forwarder::drop(RunInHand& run, DropReason reason) {
  counters_.drop(reason, run.datagrams, run.datagrams.front().remote);
  run.role = Role::done;
}

}  // namespace mesagate
