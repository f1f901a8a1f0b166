#include "dispatcher/quic/host_searches.hpp"

#include "dispatcher/lane_capture.hpp"

namespace mesagate {

bool HostSearches::route_admits(const Flow& flow, NetworkId network, std::size_t bytes, Clock::time_point now) {
  const std::optional<RoutePolicy> policy = lane_.router.table().enter()->policy_towards(flow, network);
  return policy && !lane_.router.filters().check_rates(flow, *policy, bytes, now);
}

void HostSearches::start(const Flow& flow, const std::optional<Envelope>& envelope, const Datagram& request,
                         std::span<const QuicHost> hosts, Clock::time_point now) {
  if (!try_to_spend(flow.client.ip, hosts.size(), now)) {
    lane_.events.add("quic.migrations.over_limit");
    return;
  }
  const std::uint64_t generation = lane_.router.generation().get();
  std::optional<Plan> plan = plan_for_all(flow, hosts);
  if (!plan) return;
  Session session(flow, lane_.id.session_id(lane_.budget.next_number()), {}, now);
  if (envelope) session.follow_envelope(*envelope, request);
  session.take_policy(plan, generation);
  session.connect(std::move(*plan), builder_);

  const SessionId id = session.id();
  const std::size_t legs = session.legs().size();
  searches_.emplace(
      id, Search{std::move(session), AnswerJudge(legs), now + kLongestSearch, std::vector<HeldDatagrams>(legs)});
  by_flow_.emplace(flow, id);
  timers_.emplace(now + kLongestSearch, id);
}

// The search that crosses the bound is still made, so that a network of any size can be searched.
bool HostSearches::try_to_spend(const Ip& client, std::size_t hosts, Clock::time_point now) {
  if (now >= second_ends_) {
    second_ends_ = now + std::chrono::seconds(1);
    hosts_asked_ = 0;
    searches_by_client_.clear();
  }
  if (hosts_asked_ >= kMaxHostsAsked) return false;
  std::size_t& searches = searches_by_client_[client];
  if (searches == kMaxSearchesOfClient) return false;
  ++searches;
  hosts_asked_ += hosts;
  return true;
}

/// The plan has a target for each host that the table would let the flow stay on.
std::optional<Plan> HostSearches::plan_for_all(const Flow& flow, std::span<const QuicHost> hosts) {
  std::optional<Plan> all;
  for (const QuicHost& host : hosts) {
    // The monitor is left between hosts, so that a large network does not hold up other lanes.
    std::optional<Plan> plan = lane_.router.table().enter()->plan_new_flow(flow, {.place = host.place});
    if (!plan || plan->targets.empty() || Place::of(plan->targets.front()) != host.place) continue;
    if (!all) all = Plan{.policy = plan->policy};
    all->targets.emplace_back(std::move(plan->targets.front())).returns_replies = false;
  }
  return all;
}

void HostSearches::follow_table(Search& search) {
  Session& session = search.session;
  if (session.planned_at() == lane_.router.generation().get()) return;
  session.confirm_plan(lane_.router.generation().get());
  const std::vector<QuicHost> hosts = lane_.router.table().enter()->quic_choices(session.flow()).hosts;
  for (std::size_t leg = 0; leg < session.legs().size(); ++leg) {
    if (std::ranges::find(hosts, Place::of(session.legs()[leg].target), &QuicHost::place) == hosts.end())
      search.closed_legs.insert(leg);
  }
}

std::size_t HostSearches::offer(const Flow& flow, const Datagram& request, Clock::time_point now) {
  const auto found = by_flow_.find(flow);
  if (found == by_flow_.end()) return 0;
  Search& search = searches_.at(found->second);
  if (!search.judge.try_offer(request.payload.size(), now)) return 0;
  follow_table(search);
  std::map<NetworkId, bool> admits;
  std::size_t copies = 0;
  for (std::size_t leg = 0; leg < search.replies.size(); ++leg) {
    if (search.judge.is_ruled_out(leg) || search.closed_legs.contains(leg)) continue;
    const auto [verdict, is_new] = admits.try_emplace(search.session.legs()[leg].target.network);
    if (is_new) verdict->second = route_admits(flow, verdict->first, request.payload.size(), now);
    if (!verdict->second) continue;
    if (copies++ == 0) search.offers.add(request);
    search.session.send_on_one_leg(leg, search.offers.all().last(1), lane_.tx_queues, lane_.counters);
  }
  return copies;
}

bool HostSearches::take_replies(std::span<const Datagram> replies, Clock::time_point now) {
  const auto found = searches_.find(replies.front().session);
  if (found == searches_.end()) return false;
  Search& search = found->second;
  const std::span<const Leg> legs = search.session.legs();
  const auto leg = std::find_if(legs.begin(), legs.end(),
                                [&](const Leg& one) { return one.egress.upstream == replies.front().upstream; });
  if (leg == legs.end()) return false;
  for (const Datagram& reply : replies) take_reply(search, static_cast<std::size_t>(leg - legs.begin()), reply, now);
  decide(search, now);
  return true;
}

std::optional<Address> HostSearches::client_of(const Datagram& reply) const {
  const auto found = searches_.find(reply.session);
  return found == searches_.end() ? std::nullopt : std::optional(found->second.session.flow().client);
}

void HostSearches::take_reply(Search& search, std::size_t leg, const Datagram& reply, Clock::time_point now) {
  const AnswerJudge::Reaction reaction = search.judge.note_answer(leg, reply.payload, now);
  if (reaction == AnswerJudge::Reaction::drop)
    return lane_.counters.drop(DropReason::unwanted_reply, reply, reply.remote);
  search.replies.at(leg).add(reply);
  ++held_datagrams_;
  if (reaction != AnswerJudge::Reaction::hold_and_repeat_offer || search.offers.count() == 0) return;
  follow_table(search);
  if (search.closed_legs.contains(leg)) return;
  search.session.send_on_one_leg(leg, search.offers.all().last(1), lane_.tx_queues, lane_.counters);
  lane_.counters.copied.add();
  timers_.emplace(search.judge.trusted_at(leg), search.session.id());
}

void HostSearches::decide(Search& search, Clock::time_point now) {
  search.judge.decide(now);
  if (search.judge.winner()) won_.insert(search.session.id());
}

void HostSearches::expire(Clock::time_point now) {
  while (!timers_.empty() && timers_.begin()->first <= now) {
    const auto search = searches_.find(timers_.extract(timers_.begin()).value().second);
    if (search == searches_.end()) continue;
    decide(search->second, now);
    if (search->second.judge.winner() || now < search->second.deadline) continue;
    lane_.events.add("quic.migrations.not_found");
    remove(search, DropReason::unwanted_reply).disconnect(builder_);
  }
}

std::vector<HostSearches::Winner> HostSearches::take_winners(Clock::time_point now) {
  expire(now);
  std::vector<Winner> winners;
  for (const SessionId id : std::exchange(won_, {})) {
    const auto search = searches_.find(id);
    const std::size_t winner = *search->second.judge.winner();
    HeldDatagrams replies = std::exchange(search->second.replies.at(winner), {});
    held_datagrams_ -= replies.count();
    Session session = remove(search, DropReason::unwanted_reply);

    // The session is planned anew when its replies are forwarded, and stays with the one host that it has by then.
    const Target& found = session.legs()[winner].target;
    const SocketTerms host = found.socket();
    // The hosts may belong to several routes, and it is the winner's whose `max_sessions` must have room.
    if (const auto policy = lane_.router.table().enter()->policy_towards(session.flow(), found.network))
      session.take_policy(Plan{.policy = *policy}, lane_.router.generation().get());
    Plan plan;
    plan.targets.push_back({found.network, HostDestination{host.address, host.options, host.client_address}});
    session.connect(std::move(plan), builder_);
    session.outdate_plan();
    session.touch(now);
    winners.push_back({std::move(session), std::move(replies)});
  }
  return winners;
}

void HostSearches::give_up(const std::function<bool(const Flow&)>& leaves) {
  for (auto next = searches_.begin(); next != searches_.end();) {
    const auto search = next++;
    if (!leaves(search->second.session.flow())) continue;
    won_.erase(search->first);
    remove(search, DropReason::closed).disconnect(builder_);
  }
}

Session HostSearches::remove(Searches::iterator search, DropReason reason) {
  Search ended = std::move(searches_.extract(search).mapped());
  by_flow_.erase(ended.session.flow());
  for (const HeldDatagrams& replies : ended.replies) {
    capture::drop_held(lane_.counters, reason, ended.session.flow(), replies.all());
    held_datagrams_ -= replies.count();
  }
  return std::move(ended.session);
}

}  // namespace mesagate
