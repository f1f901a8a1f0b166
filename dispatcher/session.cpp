#include "dispatcher/session.hpp"

namespace mesagate {
namespace {

Volume volume_of(std::span<const Datagram> datagrams) {
  Volume volume;
  for (const Datagram& datagram : datagrams) volume.add(datagram.payload.size());
  return volume;
}

}  // namespace

// A session that waits for the path to its exit is worth keeping, though it can send nothing just now.
bool Session::leads_nowhere() const {
  const auto is_useless = [](const Leg& leg) { return leg.drop_reason && leg.drop_reason != DropReason::no_path; };
  return refusal_ || std::all_of(legs_.begin(), legs_.end(), is_useless);
}

DropReason Session::why_it_leads_nowhere() const {
  if (refusal_) return *refusal_;
  return legs_.empty() ? DropReason::no_host : legs_.front().drop_reason.value_or(DropReason::no_host);
}

bool Session::lacks_socket() const {
  return std::any_of(legs_.begin(), legs_.end(), [](const Leg& leg) {
    return leg.drop_reason == DropReason::descriptor_limit || leg.error == EAGAIN;
  });
}

void Session::take_policy(const std::optional<Plan>& plan, std::uint64_t generation) {
  planned_at_ = generation;
  if (!plan) return;
  refusal_.reset();
  if (carries_on_) count_carried_on(*plan);
  if (!flow_.is_remote()) policy_ = plan->policy;
  echo_risk_ = plan->echo_risk;
  protocol_ = plan->protocol;
}

void Session::follow_envelope(const Envelope& envelope, const Datagram& request) {
  const Duration idle = std::clamp<Duration>(envelope.idle, config::kShortestIdle, config::kLongestIdle);
  const LinkTreatment treatment = request.treatment;
  const auto dscp = treatment.is_marked ? std::optional(dscp_of(request.tos)) : std::nullopt;
  if (origin_id_ == envelope.flow && policy_.idle == idle && policy_.replies == envelope.replies &&
      policy_.link_treatment() == treatment && policy_.dscp == dscp)
    return;
  origin_id_ = envelope.flow;
  policy_ = {.idle = idle,
             .replies = envelope.replies,
             .dscp = dscp,
             .protect = treatment.protect,
             .latency_ms = treatment.latency_ms};
  outdate_plan();
}

void Session::follow_origin(GatewayId origin) {
  flow_.origin = origin;
  outdate_plan();
}

void Session::connect(Plan plan, LegBuilder& builder) {
  const std::vector<ReplySource> before = reply_sources();
  legs_ = builder.build(*this, std::move(plan.targets), std::exchange(legs_, {}));
  reply_egress_ = builder.build_reply_egress(*this, plan.reply_hop);
  if (!before.empty()) note_moves(before);
  // A socket that could not be opened is tried again at the next datagram.
  if (std::any_of(legs_.begin(), legs_.end(), [](const Leg& leg) { return leg.error != 0; })) outdate_plan();
}

void Session::note_moves(std::span<const ReplySource> before) {
  const std::vector<ReplySource> after = reply_sources();
  if (!std::ranges::equal(before, after, {}, &ReplySource::host, &ReplySource::host)) wait_ = {};
  FormerTargets left{.exits_until = activity_.last + std::chrono::seconds(1)};
  for (const ReplySource& old : before) {
    // A socket that has gone to a copy is not noted, because the copy's datagrams must not pass for late replies.
    if (old.upstream != UpstreamId{} && find_leg(old.upstream) == nullptr) left.upstreams.push_back(old.upstream);
    if (old.exit != GatewayId{} && std::ranges::count(after, old.network, &ReplySource::network) == 0)
      left.exits.push_back(old.exit);
  }
  if (left.upstreams.empty() && left.exits.empty()) return;
  if (!former_) former_ = std::make_unique<FormerTargets>();
  if (!left.upstreams.empty()) former_->upstreams = std::move(left.upstreams);
  if (!left.exits.empty()) *former_ = {std::move(former_->upstreams), std::move(left.exits), left.exits_until};
}

void Session::reopen_sockets(LegBuilder& builder) {
  for (Leg& leg : legs_) {
    if (leg.error != 0 || leg.drop_reason == DropReason::descriptor_limit) builder.reopen(*this, leg);
  }
}

// A socket that has the client's own port must not linger, because that client's next session will need it.
void Session::leave_unanswered_sockets(LingeringSockets& lingering, Clock::time_point now) {
  if (policy_.replies == 0) return;
  for (Leg& leg : legs_) {
    const bool is_owed = leg.target.returns_replies && (leg.unanswered != 0 || replies_due_ > 0);
    if (is_owed && leg.has_upstream() && !leg.socket_options().wants_client_port())
      lingering.add(std::exchange(leg, {}), now);
  }
}

void Session::disconnect(LegBuilder& builder) {
  for (const Leg& leg : legs_) builder.close(leg, has_all_replies());
  legs_.clear();
}

void Session::move_to(DriverId driver, LegBuilder& builder) {
  flow_.driver = driver;
  for (Leg& leg : legs_) builder.adopt(*this, leg, builder.release(leg));
}

void Session::forward_requests(std::span<const Datagram> requests, TxQueues& queues, PacketCounters& counters) {
  if (refusal_) return counters.drop(*refusal_, requests, requests.front().remote);
  const Volume volume = volume_of(requests);
  std::uint64_t replying = 0;
  for (Leg& leg : legs_) {
    send_on_leg(leg, requests, queues, counters);
    if (leg.target.returns_replies && !leg.drop_reason) ++replying;
    leg.unanswered = static_cast<std::uint8_t>(std::min<std::uint64_t>(leg.unanswered + volume.packets, UINT8_MAX));
    if (HostState* host = leg.target.host()) host->traffic.out.add(volume);
  }
  counters.copied.add(volume.packets * (legs_.size() - 1));
  if (policy_.traffic) policy_.traffic->out.add(volume);
  traffic_ = traffic_ + TrafficStats{volume, {}};
  const std::uint64_t promised = volume.packets * policy_.replies.value_or(0) * std::max<std::uint64_t>(replying, 1);
  replies_due_ = std::max<std::int64_t>(replies_due_, 0) + static_cast<std::int64_t>(promised);
  activity_.note_requests(volume.packets, activity_.last);
}

void Session::send_on_leg(Leg& leg, std::span<const Datagram> requests, TxQueues& queues, PacketCounters& counters) {
  TxBatch* batch = leg.drop_reason ? nullptr : queues.batch_for(leg.egress.driver);
  if (batch == nullptr)
    return counters.drop(leg.drop_reason.value_or(DropReason::closed), requests, flow_.client, leg.error);
  if (const Rotation* rotation = leg.target.rotation()) return send_in_turns(leg, *rotation, requests, *batch);
  const bool header_only_once =
      !leg.egress.header.empty() && leg.target.socket().client_address == config::ClientAddress::proxy_v2_first;
  for (const Datagram& request : requests) {
    const Bytes header = header_only_once && leg.used ? Bytes() : leg.egress.header;
    batch->add(leg.egress, header, request.payload, tos_for(request), nullptr, &flow_.client);
    leg.used = true;
  }
}

bool Session::accept_replies(std::span<const Datagram> replies, PacketCounters& counters) {
  const Datagram& first = replies.front();
  const auto refuse = [&](DropReason reason) {
    counters.drop(reason, replies, first.remote);
    return false;
  };
  if (refusal_) return refuse(*refusal_);
  const Volume volume = volume_of(replies);
  Leg* leg = first.kind == Datagram::Kind::from_host ? find_leg(first.upstream) : nullptr;
  if (const Rotation* rotation = leg != nullptr ? leg->target.rotation() : nullptr) {
    const bool is_from_host = note_replies_to_rotation(*leg, *rotation, first.remote, volume);
    if (!is_from_host) return refuse(DropReason::unwanted_reply);
  } else if (leg != nullptr) {
    const bool follows_port = leg->socket_options().accepts_from == UpstreamOptions::AcceptsFrom::host;
    if (follows_port) leg->egress.remote.port = first.remote.port;
    leg->unanswered = 0;
    leg->was_answered = true;
    if (HostState* host = leg->target.host()) {
      host->traffic.in.add(volume);
      host->refusals.note_service(activity_.last);
    }
  }
  if (!wants_replies_from(leg, first)) return refuse(DropReason::unwanted_reply);
  activity_.note_replies(volume.packets, activity_.last);
  replies_due_ -= static_cast<std::int64_t>(volume.packets);
  return true;
}

void Session::forward_replies(std::span<const Datagram> replies, TxQueues& queues, PacketCounters& counters) {
  if (TxBatch* batch = queues.batch_for(reply_egress_.driver)) {
    for (const Datagram& reply : replies)
      batch->add(reply_egress_, reply_egress_.header, reply.payload, tos_for(reply));
  } else {
    const bool has_no_path = flow_.is_remote() && reply_egress_.neighbour == NeighbourId{};
    counters.drop(has_no_path ? DropReason::no_path : DropReason::closed, replies, flow_.client);
  }
  const Volume volume = volume_of(replies);
  if (policy_.traffic) policy_.traffic->in.add(volume);
  traffic_ = traffic_ + TrafficStats{{}, volume};
}

// This is the reply filter. The client hears only the targets that `reply_from` names.
bool Session::wants_replies_from(const Leg* leg, const Datagram& reply) const {
  if (policy_.replies == 0) return false;
  // The forwarder has asked is_answered_by() about a reply from a link.
  if (reply.kind == Datagram::Kind::from_link) return true;
  if (leg != nullptr) return leg->target.returns_replies;
  return former_ && std::ranges::count(former_->upstreams, reply.upstream) != 0;
}

void Session::note_icmp_errors(std::span<const Datagram> errors, Clock::time_point now) {
  const Datagram& error = errors.front();
  Leg* leg = find_leg(error.upstream);
  if (refusal_ || leg == nullptr) return;
  const bool is_about_current_host = leg->target.rotation() != nullptr || error.remote == leg->egress.remote;
  if (!is_about_current_host) return;
  const bool refused = error.kind == Datagram::Kind::host_refused;
  if (refused && leg->egress.remote != leg->address()) {
    // The port that we had followed the host to is closed, so that transfer is over. The host itself may be well.
    leg->egress.remote = leg->address();
    return;
  }
  // Anyone can forge an ICMP error, but a true one needs a datagram that has had no reply. Where flows share a port,
  // the kernel gives one of them the errors of all.
  const auto own = static_cast<std::uint8_t>(std::min<std::size_t>(errors.size(), leg->unanswered));
  leg->unanswered -= own;
  const bool is_shared = leg->socket_options().fixed_port != 0;
  std::uint64_t credible = is_shared ? errors.size() : own;
  HostState* host = leg->target.host_at(error.remote);
  if (host == nullptr || credible == 0) return;
  if (refused) credible = weigh_refusals(*leg, *host, credible, now);
  if (credible != 0) host->report(refused ? Fault::refused : Fault::unreachable, credible);
}

// A flow that stays with the last host, refused, is planned again so that it can try another whose trial has begun.
std::uint64_t Session::weigh_refusals(Leg& leg, HostState& host, std::uint64_t refusals, Clock::time_point now) {
  using Doubt = RefusalJudge::Doubt;
  auto* chosen = std::get_if<HostDestination>(&leg.target.destination);
  if (chosen == nullptr || leg.was_answered || chosen->socket.fixed_port != 0)
    return host.refusals.weigh(id_, Doubt::never, refusals, now);
  const bool lacks_answer = leg.target.returns_replies && policy_.replies != 0 && !has_replied(leg);
  const bool is_last_host = host.refusals.is_last_host.load(std::memory_order_relaxed);
  const Doubt doubt = lacks_answer && is_last_host && has_blamed_host_ ? Doubt::always : Doubt::while_serving;
  const std::uint64_t counted = host.refusals.weigh(id_, doubt, refusals, now);
  if (counted != 0 && !is_last_host) has_blamed_host_ = true;
  if (counted == 0 && doubt == Doubt::always) {
    chosen->refuses_flow = true;
    outdate_plan();
  }
  return counted;
}

void Session::note_route_failure(const RouteFailure& failure) {
  const Leg* leg = find_leg(failure.upstream);
  if (leg == nullptr) return;
  if (failure.is_too_large) {
    // The host cannot reply to what it never got, so only later requests count against it.
    if (leg->target.returns_replies) wait_.requests_before = traffic_.out.packets;
  } else if (HostState* host = leg->target.host_at(failure.host)) {
    host->report(Fault::no_route);
  }
}

void Session::count_unseen(const TrafficStats& traffic, Clock::time_point last_request, Clock::time_point last_reply) {
  activity_.last = std::max({activity_.last, last_request, last_reply});
  if (traffic.out.packets != 0) activity_.note_requests(traffic.out.packets, activity_.last);
  if (traffic.in.packets != 0) activity_.note_replies(traffic.in.packets, activity_.last);
  if (policy_.traffic) policy_.traffic->add(traffic);
  traffic_ = traffic_ + traffic;
  if (legs_.empty()) return;
  Leg& leg = legs_.front();
  leg.was_answered = leg.was_answered || traffic.in.packets != 0;
  if (HostState* host = leg.target.host()) {
    host->traffic.add(traffic);
    if (traffic.in.packets != 0) host->refusals.note_service(last_reply);
  }
  // The kernel's clock is coarse, so a request and its reply often have the same time.
  const std::uint64_t since_last_reply = last_request > last_reply ? 1 : 0;
  const std::uint64_t unanswered = traffic.in.packets != 0 ? since_last_reply : leg.unanswered + traffic.out.packets;
  leg.unanswered = static_cast<std::uint8_t>(std::min<std::uint64_t>(unanswered, UINT8_MAX));
}

Leg* Session::find_leg(UpstreamId upstream) {
  const auto has_it = [&](const Leg& leg) { return leg.egress.upstream == upstream; };
  const auto found = std::find_if(legs_.begin(), legs_.end(), has_it);
  return found == legs_.end() ? nullptr : &*found;
}

bool Session::is_answered_by(GatewayId gateway, Clock::time_point now) const {
  const auto leads_there = [&](const Leg& leg) {
    const auto* destination = leg.target.as<GatewayDestination>();
    return leg.target.returns_replies && destination != nullptr && destination->exit == gateway;
  };
  return std::ranges::any_of(legs_, leads_there) ||
         (former_ && now < former_->exits_until && std::ranges::count(former_->exits, gateway) != 0);
}

std::vector<Session::ReplySource> Session::reply_sources() const {
  std::vector<ReplySource> sources;
  for (const Leg& leg : legs_) {
    if (!leg.target.returns_replies) continue;
    // Once a rotation is gone, nothing could tell its hosts' late replies from a stranger's datagrams. And what waits
    // on a port that all flows share may have been meant for any of them.
    const bool is_unsure = leg.target.as<RotationDestination>() != nullptr || leg.socket_options().fixed_port != 0;
    const UpstreamId upstream = is_unsure ? UpstreamId{} : leg.egress.upstream;
    sources.push_back({leg.target.network, upstream, Place::of(leg.target).exit, leg.target.host()});
  }
  return sources;
}

}  // namespace mesagate
