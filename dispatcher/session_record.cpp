#include "dispatcher/session.hpp"
#include "router/forwarding_table.hpp"

namespace mesagate {
namespace {

LegRecord record_of(const Leg& leg, int descriptor) {
  using Kind = LegRecord::Kind;
  const auto [address, options, client_address] = leg.target.socket();
  LegRecord saved{leg.target.network,     {},       address,       {}, descriptor, options,
                  leg.egress.remote.port, leg.used, client_address};
  saved.kind = leg.target.visit([](const HostDestination&) { return Kind::host; },
                                [](const RotationDestination&) { return Kind::rotation; },
                                [](const GroupDestination&) { return Kind::group; },
                                [&](const GatewayDestination& gateway) {
                                  saved.exit = gateway.exit;
                                  saved.next_hop = gateway.next_hop;
                                  saved.port_offset = gateway.port_offset;
                                  return Kind::gateway;
                                },
                                [](const NoDestination&) { return Kind::nowhere; });
  return saved;
}

/// It has what the router needs to choose the same again, and what it takes to send to one host or gateway.
Target target_of(const LegRecord& saved) {
  switch (saved.kind) {
    case LegRecord::Kind::host:
      return {saved.network, HostDestination{saved.address, saved.options, saved.client_address}};
    case LegRecord::Kind::group:
      return {saved.network,
              GroupDestination{saved.address, {}, saved.options.device, saved.options.transparent, saved.options.ttl}};
    case LegRecord::Kind::rotation: return {saved.network, RotationDestination{saved.address, saved.options}};
    case LegRecord::Kind::gateway:
      return {saved.network, GatewayDestination{saved.exit, saved.next_hop, saved.port_offset}};
    case LegRecord::Kind::nowhere: break;
  }
  return {saved.network};
}

// Version 1 of the hand-over does not say when a session began. Such a session gets the benefit of the doubt.
Activity completed(Activity activity) {
  if (activity.began != Clock::time_point()) return activity;
  return {.last = activity.last, .began = activity.last - std::chrono::seconds(1), .busy_ms = 1000};
}

}  // namespace

SessionRecord Session::record(const LegBuilder& builder) const {
  SessionRecord record{flow_, id_, origin_id_, policy_.idle, policy_.replies, replies_due_, activity_};
  record.on_probation = hooks.eviction.on_probation;
  record.server_name = server_name();
  record.traffic = traffic_;
  record.is_retired = is_retired_;
  record.protect = policy_.protect;
  record.latency_ms = policy_.latency_ms;
  record.needs_routes = needs_routes();
  record.dscp = policy_.dscp;
  record.fragment = policy_.fragment;
  record.rate_limit = policy_.rate_limit;
  if (policy_.limits) record.limits = *policy_.limits;
  record.reply_hop = reply_egress_.neighbour;
  for (const Leg& leg : legs_) {
    record.legs.push_back(record_of(leg, builder.descriptor_of(leg)));
    record.legs.back().copy_replies = leg.target.returns_replies && record.legs.size() > 1;
  }
  return record;
}

// A record has neither the hosts of a rotation nor the interface of a group.
bool Session::needs_routes() const {
  const auto is_simple = [](const Leg& leg) {
    return leg.target.host() != nullptr || leg.target.as<GatewayDestination>() != nullptr;
  };
  return !planned_at_ || refusal_ || echo_risk_ != EchoRisk::none ||
         !std::all_of(legs_.begin(), legs_.end(), is_simple);
}

Session::Session(const SessionRecord& record, LegBuilder& builder)
    : flow_(record.flow),
      id_(record.id),
      origin_id_(record.origin_id),
      policy_{.idle = record.idle,
              .replies = record.replies,
              .dscp = record.dscp,
              .protect = record.protect,
              .latency_ms = record.latency_ms},
      activity_(completed(record.activity)),
      traffic_(record.traffic),
      replies_due_(record.replies_due),
      server_name_(record.server_name),
      is_retired_(record.is_retired) {
  hooks.eviction.on_probation = record.on_probation;
  for (const LegRecord& saved : record.legs) {
    Leg& leg = legs_.emplace_back(Leg{
        .target = target_of(saved), .egress = {.remote = {saved.address.ip, saved.followed_port}}, .used = saved.used});
    // A record lists the legs in the order of the route's `to`.
    leg.target.returns_replies = legs_.size() == 1 || saved.copy_replies;
    leg.was_answered = leg.target.returns_replies && record.traffic.in.packets != 0;
    builder.adopt(*this, leg, Descriptor(saved.descriptor));
  }
}

void Session::carry_on(const SessionRecord& record, LegBuilder& builder) {
  policy_.fragment = record.fragment;
  if (record.rate_limit && record.rate_limit->count != 0) policy_.rate_limit = record.rate_limit;
  if (record.limits) policy_.limits = std::make_shared<const Limits>(*record.limits);
  policy_.traffic = std::make_shared<TrafficCounters>();
  Plan plan{.reply_hop = record.reply_hop};
  for (const LegRecord& saved : record.legs)
    plan.targets.emplace_back(target_of(saved)).returns_replies = &saved == record.legs.data() || saved.copy_replies;
  planned_at_ = TableGeneration::kFirst;
  carries_on_ = true;
  connect(std::move(plan), builder);
}

// Its route and its hosts had no counters while it carried on, so it has counted for them.
void Session::count_carried_on(const Plan& plan) {
  carries_on_ = false;
  if (!policy_.traffic) return;
  const TrafficStats traffic = std::exchange(policy_.traffic, {})->read();
  if (plan.policy.traffic) plan.policy.traffic->add(traffic);
  // If the flow moves now, its new host must not get the credit for the replies of the old one.
  for (const Target& target : plan.targets) {
    if (target.host() == nullptr) continue;
    const auto is_same = [&](const Leg& leg) {
      return leg.target.network == target.network && leg.address() == target.socket().address;
    };
    // Of several hosts that reply, it is not known which did.
    const bool has_replied = target.returns_replies && !copies_reply();
    if (std::any_of(legs_.begin(), legs_.end(), is_same))
      target.host()->traffic.add({traffic.out, has_replied ? traffic.in : Volume{}});
  }
}

}  // namespace mesagate
