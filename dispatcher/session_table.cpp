#include "dispatcher/session_table.hpp"

#include "router/mesh/trust/gateway_id.hpp"

namespace mesagate {

std::size_t SessionTable::FlowHash::operator()(const Flow& flow) const {
  struct {
    std::array<std::uint8_t, 16> client;
    std::array<std::uint8_t, 16> local;
    std::array<std::uint16_t, 2> ports;
    std::uint32_t rest;
  } const packed{flow.client.ip.bytes,
                 flow.local.ip.bytes,
                 {flow.client.port, flow.local.port},
                 static_cast<std::uint32_t>(flow.driver) ^ static_cast<std::uint32_t>(flow.network) ^ flow.port_offset};
  static_assert(std::has_unique_object_representations_v<decltype(packed)>);
  return hasher(bytes_of_object(packed));
}

bool SessionTable::SameFlow::operator()(const BeforeRestart& wanted, const Session* session) const {
  Flow flow = wanted.flow;
  flow.origin = session->flow().origin;
  return flow == session->flow() &&
         (wanted.gateway_name == nullptr || is_marked_with(flow.origin, *wanted.gateway_name));
}

Session* SessionTable::find_from_before_restart(const Flow& flow, const std::string* gateway_name) {
  const auto found = by_flow_.find(BeforeRestart{flow, gateway_name});
  return found == by_flow_.end() ? nullptr : *found;
}

Session* SessionTable::find(const Flow& flow) {
  const auto found = by_flow_.find(flow);
  return found == by_flow_.end() ? nullptr : *found;
}

std::span<Session* const> SessionTable::all_of(const Flow& flow) {
  const auto [first, end] = by_flow_.equal_range(flow);
  of_flow_.assign(first, end);
  return of_flow_;
}

Session* SessionTable::find(SessionId id) {
  const auto found = by_id_.find(id);
  return found == by_id_.end() ? nullptr : &found->second;
}

std::vector<SessionId> SessionTable::ids(std::size_t most) const {
  std::vector<SessionId> ids;
  ids.reserve(std::min(most, by_id_.size()));
  for (auto next = by_id_.begin(); next != by_id_.end() && ids.size() < most; ++next) ids.push_back(next->first);
  return ids;
}

Session* SessionTable::create(const Flow& flow, ServerName server_name, Clock::time_point now) {
  const bool crowded = budget_.would_leave_less_than(2, 1);
  if (!budget_.sessions.try_take()) return nullptr;
  return &index(Session(flow, lane_.session_id(budget_.next_number()), std::move(server_name), now), crowded);
}

bool SessionTable::insert(Session& session) {
  const Session* other = session.is_retired() ? nullptr : find(session.flow());
  const bool flow_is_taken =
      other != nullptr && std::min(session.inspection(), other->inspection()) == Inspection::none;
  if (flow_is_taken || by_id_.contains(session.id())) return false;
  budget_.sessions.take();
  const bool on_probation = session.hooks.eviction.on_probation;
  index(std::move(session), on_probation);
  return true;
}

// A new session has no idle time yet. It stands at the end of the expiry index until reset_expiry().
Session& SessionTable::index(Session&& session, bool on_probation) {
  const SessionId id = session.id();
  Session& kept = by_id_.emplace(id, std::move(session)).first->second;
  const auto expiry = kept.policy().idle == Duration() ? Clock::time_point::max() : kept.next_due();
  kept.hooks.expiry = expiries_.emplace_hint(expiries_.end(), expiry, &kept);
  if (!kept.is_retired()) by_flow_.insert(&kept);
  eviction_.add(kept, on_probation);
  sources_.add(kept);
  return kept;
}

Session SessionTable::remove(Session& session) {
  eviction_.remove(session);
  sources_.remove(session);
  expiries_.erase(session.hooks.expiry);
  if (!session.is_retired()) forget_flow(session);
  budget_.sessions.give_back();
  return std::move(by_id_.extract(session.id()).mapped());
}

void SessionTable::retire(Session& session) {
  forget_flow(session);
  session.retire();
}

void SessionTable::forget_flow(Session& session) {
  const auto [first, end] = by_flow_.equal_range(&session);
  by_flow_.erase(std::find(first, end, &session));
}

void SessionTable::follow_origin(Flow flow, GatewayId origin) {
  while (Session* session = find(flow)) {
    auto entry = by_flow_.extract(session);
    entry.value()->follow_origin(origin);
    by_flow_.insert(std::move(entry));
  }
}

void SessionTable::reset_expiry(Session& session) {
  const auto due = session.next_due();
  if (session.hooks.expiry->first == due) return;
  auto expiry = expiries_.extract(session.hooks.expiry);
  expiry.key() = due;
  session.hooks.expiry = expiries_.insert(expiries_.end(), std::move(expiry));
}

Clock::time_point SessionTable::next_expiry() const {
  return expiries_.empty() ? Clock::time_point::max() : expiries_.begin()->first;
}

Session* SessionTable::first_if_due(Clock::time_point now) {
  Session& session = *expiries_.begin()->second;
  if (session.next_due() <= now) return &session;
  reset_expiry(session);
  return nullptr;
}

}  // namespace mesagate
