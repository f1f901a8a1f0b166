#include "dispatcher/offload/offloaded_flow.hpp"

namespace mesagate::offload {

OffloadedFlow::OffloadedFlow(std::shared_ptr<FlowTable> table, FlowTable::Entry entry, const RewriteRules& rules,
                             bool wants_replies, Connections connections, Clock::time_point now)
    : table_(std::move(table)),
      entry_(entry),
      rules_(rules),
      wants_replies_(wants_replies),
      connections_(connections),
      refreshed_at_(now) {
  for (Half& one : halves_) one.hold = Hold{.earliest_end = now + kShortestHold};
  extend_lease(now);
}

bool OffloadedFlow::doubts_path() const {
  return rule_state(Direction::requests).doubts_path() || rule_state(Direction::replies).doubts_path();
}

State OffloadedFlow::state() const {
  const auto has_carried = [this](Direction one) {
    return half(one).recent.carried != 0 || rule_state(one).has_carried();
  };
  if (std::ranges::any_of(kDirections, has_carried)) return State::offloaded;
  return state_ == State::waiting && !may_carry(Direction::requests) ? State::conntrack : state_;
}

bool OffloadedFlow::is_in_sockets(Direction direction) const {
  return rule_state(direction).has_datagrams_in_sockets(half(direction).hold.has_value());
}

bool OffloadedFlow::has_used_sockets() const {
  return std::ranges::any_of(kDirections,
                             [this](Direction one) { return half(one).recent.has_passed || is_in_sockets(one); });
}

// An empty table says nothing about a hidden entry, which a flush has removed like any other.
bool OffloadedFlow::follow(Connections connections) {
  const auto follow_side = [](Tracking& known, Tracking found) {
    if (known == Tracking::found) return found == Tracking::found;
    if (found != Tracking::none) known = found;
    return true;
  };
  return follow_side(connections_.client, connections.client) && follow_side(connections_.host, connections.host);
}

// A backlog from before the rules, as after an upgrade, shows as more datagrams sent than the program has counted. The
// count is right again only once the sockets have been empty. It also passes through zero while a backlog drains, so
// the next datagrams must bear that out.
void OffloadedFlow::count_off(Direction direction, std::size_t datagrams, Clock::time_point now) {
  Half& own = half(direction);
  std::optional<Hold>& held = own.hold;
  const std::int64_t left = rule_state(direction).count_off(datagrams, held.has_value());
  own.recent.has_passed = own.waits.has_passed = true;
  if (left + static_cast<std::int64_t>(datagrams) > 0) {
    own.recent.has_matched = true;
    if (!std::exchange(own.has_ever_matched, true) && !doubts_path()) extend_lease(now);
  }
  if (!held) return;
  held->has_passed = true;
  if (left < 0) {
    held->earliest_end = now + kShortestHold;
    held->seemed_drained = false;
  } else if (held->seemed_drained) {
    held.reset();
    rule_state(direction).release_hold();
  } else {
    held->seemed_drained = left == 0 && now >= held->earliest_end;
  }
}

Carried OffloadedFlow::collect(Clock::time_point now) {
  const TrafficStats traffic{rule_state(Direction::requests).collect(), rule_state(Direction::replies).collect()};
  for (const Direction direction : kDirections) {
    const std::uint64_t packets = (direction == Direction::requests ? traffic.out : traffic.in).packets;
    half(direction).recent.carried += packets;
    if (packets != 0) half(direction).waits = {};
  }
  return with_times(traffic, now);
}

Carried OffloadedFlow::close(Clock::time_point now) {
  return with_times({rule_state(Direction::requests).close(), rule_state(Direction::replies).close()}, now);
}

// The program reads a clock that is up to a tick slow. A session must not expire early for that.
Carried OffloadedFlow::with_times(const TrafficStats& traffic, Clock::time_point now) const {
  constexpr std::chrono::milliseconds kLongestTick{10};
  const auto last = [&](Direction direction) {
    return std::min(now, rule_state(direction).last_seen() + kLongestTick);
  };
  return {traffic, last(Direction::requests), last(Direction::replies)};
}

// A direction that bypasses the program is held, so that the program overtakes nothing once it sees it again.
void OffloadedFlow::renew(Clock::time_point now) {
  extend_lease(now);
  for (const Direction direction : kDirections) {
    limit_waiting(direction, now);
    if (!half(direction).recent.has_bypassed_program()) continue;
    state_ = State::unseen;
    hold(direction, {.earliest_end = now + kShortestHold});
  }
  if (state() == State::offloaded) state_ = State::offloaded;
  refresh_hidden_connections(now);
  for (Half& one : halves_) one.recent = {};
}

// Requests need no such evidence where conntrack vouches for the host's side, for a flow may never have a reply.
bool OffloadedFlow::may_carry(Direction direction) const {
  if (direction == Direction::replies) return wants_replies_ && half(Direction::requests).has_ever_matched;
  return connections_.host != Tracking::hidden || half(Direction::replies).has_ever_matched;
}

void OffloadedFlow::hold(Direction direction, const Hold& hold) {
  if (half(direction).hold) return;
  half(direction).hold = hold;
  rule_state(direction).hold();
}

void OffloadedFlow::extend_lease(Clock::time_point now) {
  for (const Direction direction : kDirections)
    may_carry(direction) ? rule_state(direction).lease_until(now + kLease) : rule_state(direction).end_lease();
}

void OffloadedFlow::refresh_hidden_connections(Clock::time_point now) {
  const bool is_hidden = connections_.client == Tracking::hidden || connections_.host == Tracking::hidden;
  const std::uint64_t carried = half(Direction::requests).recent.carried + half(Direction::replies).recent.carried;
  if (!is_hidden || now < refreshed_at_ + kRefreshPeriod || carried > kMostDatagramsToRefresh) return;
  refreshed_at_ = now;
  for (const Direction direction : kDirections) hold_for_one_datagram(direction);
}

// The program waits for the sockets to drain. They never seem to if a datagram was lost on its way through them, or if
// the flow is faster than they are. Time alone does not show that, because the daemon may have stood still. Nor do
// renewals alone, because each change of the table brings one.
void OffloadedFlow::limit_waiting(Direction direction, Clock::time_point now) {
  Half& own = half(direction);
  Waits& so_far = own.waits;
  if (!is_in_sockets(direction) && !(own.hold && own.hold->has_passed)) {
    so_far = {};
  } else if (so_far.count == 0 || now >= so_far.last + kWaitSpacing) {
    so_far = {so_far.count + 1, now, so_far.count != 0 && so_far.has_passed};
  }
  if (so_far.count < kMostWaits) return;
  // A stateful firewall drops the replies of a connection that it does not know, until it has seen a request.
  if (direction == Direction::replies && !so_far.has_passed && is_in_sockets(direction))
    hold_for_one_datagram(Direction::requests);
  so_far = {};
  if (own.hold && own.hold->has_passed) own.hold.reset();
  rule_state(direction).forget_datagrams_in_sockets(own.hold.has_value());
}

}  // namespace mesagate::offload
