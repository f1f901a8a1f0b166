#include "dispatcher/offload/offloader.hpp"

#include "dispatcher/offload/eligibility.hpp"

namespace mesagate::offload {
namespace {

// Offloading a flow takes about a dozen system calls, as does checking it. These bound how long packets wait for that.
constexpr int kAttemptsPerBatch = 32;
constexpr std::size_t kVisitsPerCall = 32;

// Routes may change many times a second, and some changes are announced by no notification.
constexpr std::chrono::seconds kShortestCheckPeriod{1};
constexpr std::chrono::seconds kLongestCheckPeriod{10};

// Conntrack's events would tell of lost entries, but they may be switched off, and are not sent for entries that are
// older than their first listener. So each round looks up the entries of a few flows in turn. Entries are mostly lost
// together, to a flush, so one loss has all flows checked.
constexpr std::size_t kConnectionChecksPerRound = 8;

bool has_nat(Connections connections) {
  return connections.client == Tracking::nat || connections.host == Tracking::nat;
}

std::uint64_t datagrams_of(const Session& session) {
  return session.traffic().out.packets + session.traffic().in.packets;
}

}  // namespace

Offloader::Terms Offloader::Terms::of(const Session& session) {
  const Egress& egress = session.legs().front().egress;
  const RoutePolicy& policy = session.policy();
  const HeaderPolicy headers{.dscp = policy.dscp,
                             .fragment = policy.fragment,
                             .passes_up_handshakes = session.inspection() != Inspection::none};
  return {egress.upstream, egress.remote, headers, policy.replies != 0};
}

void Offloader::configure(const Setup& setup, Clock::time_point now) {
  setup_ = setup;
  ++setups_;
  network_stack_.reset();
  for (auto& [id, tracked] : flows_) {
    tracked.path_may_have_changed = true;
    tracked.checked_at = now - kShortestCheckPeriod;
  }
  begin_round(now);
}

State Offloader::state_of(const Session& session) const {
  if (const auto tracked = flows_.find(session.id()); tracked != flows_.end()) return tracked->second.flow.state();
  if (!setup_.table) return setup_.without_table;
  if (!obstacle_in_plan(session) && is_captured(session)) return State::capture;
  const auto setback = setbacks_.find(session.id());
  return obstacle_in_plan(session).value_or(setback != setbacks_.end() ? setback->second.state : State::too_short);
}

void Offloader::forwarded(Session& session, Direction direction, std::span<const Datagram> datagrams,
                          Clock::time_point now) {
  if (const auto tracked = flows_.find(session.id()); tracked != flows_.end())
    return tracked->second.flow.count_off(direction, datagrams.size(), now);
  if (!is_ripe(session, now)) return;
  if (std::exchange(batch_time_, now) != now) attempts_in_batch_ = 0;
  if (++attempts_in_batch_ > kAttemptsPerBatch) return;
  if (const State state = promote(session, now); state != State::offloaded) refuse(session, state, now);
}

bool Offloader::is_ripe(const Session& session, Clock::time_point now) const {
  if (!setup_.table || now < session.activity().began + kTimeToLast) return false;
  const auto found = setbacks_.find(session.id());
  const Setback setback = found != setbacks_.end() ? found->second : Setback{};
  const bool lasts = datagrams_of(session) >= setback.datagrams_before + kDatagramsToLast;
  const bool may_try = now >= setback.retry_at || setback.setup != setups_;
  return lasts && may_try && !obstacle_in_plan(session) && !is_captured(session);
}

State Offloader::promote(Session& session, Clock::time_point now) {
  if (flows_.empty()) {
    if (network_stack_) network_stack_->read_changes();  // what has piled up concerns no flow
    next_round_ = now + kRoundPeriod;
    round_generation_ = session.planned_at().value_or(TableGeneration::kFirst);
  }
  const auto found = rules_for(session);
  const auto* rules = std::get_if<RewriteRules>(&found);
  if (rules == nullptr) return std::get<State>(found);
  const Connections connections = network_stack_->keep_connections(*rules);
  if (has_nat(connections)) return State::nat;
  const auto entry = setup_.table->add(*rules);
  if (!entry) return State::table_full;
  flows_.try_emplace(session.id(), session, setup_.table, *entry, *rules, connections, now);
  setbacks_.erase(session.id());
  return State::offloaded;
}

std::variant<RewriteRules, State> Offloader::rules_for(const Session& session) {
  const Flow& flow = session.flow();
  UpstreamSockets* sockets = tx_queues_.upstream_sockets(flow.driver);
  if (!setup_.table || sockets == nullptr) return State::unavailable;
  try {
    if (!network_stack_) network_stack_ = setup_.make_network_stack();
  } catch (const std::system_error&) {
    return State::unavailable;  // descriptors are short just now
  }
  const Terms terms = Terms::of(session);
  return network_stack_->rules_for(
      {flow.driver, flow.client, flow.local, sockets->descriptor_of(terms.upstream), terms.host, terms.policy});
}

// Asking the kernel costs more than forwarding, so the pause doubles. After a neighbour has failed it outlasts ARP's
// three questions, so that the sockets get the error which tells the health checks.
void Offloader::refuse(const Session& session, State reason, Clock::time_point now) {
  constexpr std::uint8_t kMostDoublings = 5;
  Setback& setback = setbacks_[session.id()];
  setback.state = reason;
  setback.setup = setups_;
  setback.retry_at = now + std::chrono::seconds(reason == State::neighbour ? 5 : 1 << setback.refusals);
  if (setback.refusals < kMostDoublings) ++setback.refusals;
}

void Offloader::account(Session& session, const Carried& carried) {
  if (carried.packets() == 0) return;
  session.count_unseen(carried.traffic, carried.last_request, carried.last_reply);
  if (Driver* driver = tx_queues_.driver(session.flow().driver)) driver->count_offloaded(carried.packets());
}

bool Offloader::refresh(Session& session, Clock::time_point now) {
  const auto tracked = flows_.find(session.id());
  if (tracked == flows_.end()) return false;
  const Carried carried = tracked->second.flow.collect(now);
  account(session, carried);
  return carried.packets() != 0;
}

void Offloader::planned(Session& session, Clock::time_point now) {
  if (const auto setback = setbacks_.find(session.id()); setback != setbacks_.end()) setback->second.retry_at = {};
  const auto tracked = flows_.find(session.id());
  if (tracked == flows_.end()) return;
  if (obstacle_in_plan(session) || tracked->second.terms != Terms::of(session)) withdraw(session, now);
}

void Offloader::leaving(Session& session, Clock::time_point now) {
  if (flows_.contains(session.id())) withdraw(session, now);
  setbacks_.erase(session.id());
}

// Order is kept, because whatever comes later takes the slower path.
void Offloader::withdraw(Session& session, Clock::time_point now) {
  const auto tracked = flows_.find(session.id());
  account(session, tracked->second.flow.close(now));
  flows_.erase(tracked);
  setbacks_[session.id()] = {.datagrams_before = datagrams_of(session)};
}

Clock::time_point Offloader::next_due() const {
  if (is_in_round()) return {};
  if (flows_.empty()) return Clock::time_point::max();
  return generation_.get() != round_generation_ ? Clock::time_point() : next_round_;
}

void Offloader::begin_round(Clock::time_point now) {
  next_round_ = now + kRoundPeriod;
  round_generation_ = generation_.get();
  round_.clear();
  const NetworkStack::Changes changes = network_stack_ ? network_stack_->read_changes() : NetworkStack::Changes{};
  const std::size_t stride = flows_.size() / kConnectionChecksPerRound + 1;
  std::size_t turn = rounds_++;
  std::size_t samples = 0;
  for (auto& [id, tracked] : flows_) {
    round_.push_back(id);
    if (turn++ % stride == 0) {
      tracked.must_check_connections = true;
      std::swap(round_[samples++], round_.back());
    }
    if (changes.paths_changed) tracked.path_may_have_changed = true;
    for (const Ip& next_hop : tracked.flow.rules().next_hops()) {
      if (changes.failed_neighbours.contains(next_hop)) tracked.neighbour_has_failed = true;
    }
  }
  std::reverse(round_.begin(),
               round_.end());  // the samples are visited first, so that what they find serves this round
}

void Offloader::advance(Clock::time_point now) {
  to_review_.clear();
  if (!is_in_round() && next_due() <= now) begin_round(now);
  for (std::size_t visits = 0; visits < kVisitsPerCall && is_in_round(); ++visits) {
    const auto tracked = flows_.find(round_.back());
    round_.pop_back();
    if (tracked == flows_.end()) continue;
    if (tracked->second.session->planned_at() != generation_.get()) to_review_.push_back(tracked->first);
    visit(tracked->second, now);
  }
  if (!to_review_.empty()) sessions_.review(to_review_, now);
}

void Offloader::visit(Tracked& tracked, Clock::time_point now) {
  Session& session = *tracked.session;
  refresh(session, now);
  if (tracked.neighbour_has_failed) {
    withdraw(session, now);
    refuse(session, State::neighbour, now);
  } else if (now >= session.activity().last + kLongestSilence || is_captured(session) || !path_holds(tracked, now)) {
    withdraw(session, now);
  } else if (const auto obstacle = obstacle_in_conntrack(tracked)) {
    withdraw(session, now);
    refuse(session, *obstacle, now);
  } else {
    tracked.flow.renew(now);
  }
}

bool Offloader::path_holds(Tracked& tracked, Clock::time_point now) {
  const auto period = tracked.path_may_have_changed ? kShortestCheckPeriod : kLongestCheckPeriod;
  if (now < tracked.checked_at + period && !tracked.flow.doubts_path()) return true;
  tracked.checked_at = now;
  tracked.path_may_have_changed = false;
  tracked.must_check_connections = true;
  const auto found = rules_for(*tracked.session);
  return std::holds_alternative<RewriteRules>(found) && std::get<RewriteRules>(found) == tracked.flow.rules();
}

// A datagram that goes through the sockets sets its entries back to the machine's own timeout, which may be a second.
// One that has gone up and not arrived may have met a firewall that no longer knows the flow.
std::optional<State> Offloader::obstacle_in_conntrack(Tracked& tracked) {
  if (tracked.flow.has_used_sockets()) tracked.has_used_sockets = true;
  const bool may_expire = tracked.has_used_sockets && tracked.flow.state() == State::offloaded;
  if (!tracked.must_check_connections && tracked.losses_heeded == losses_ && !may_expire) return std::nullopt;
  tracked.must_check_connections = tracked.has_used_sockets = false;
  tracked.losses_heeded = losses_;
  const Connections connections = network_stack_->keep_connections(tracked.flow.rules());
  if (has_nat(connections)) return State::nat;
  if (tracked.flow.follow(connections)) return std::nullopt;
  ++losses_;
  return State::conntrack;
}

}  // namespace mesagate::offload
