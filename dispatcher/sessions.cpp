#include "dispatcher/sessions.hpp"

#include <sodium.h>

namespace mesagate {
namespace {

std::array<std::uint8_t, crypto_shorthash_KEYBYTES> random_hash_key() {
  if (::sodium_init() < 0) throw std::runtime_error("cannot initialise libsodium");
  std::array<std::uint8_t, crypto_shorthash_KEYBYTES> key{};
  ::crypto_shorthash_keygen(key.data());
  return key;
}

}  // namespace

bool SessionBudget::try_take() {
  std::uint32_t used = this->used();
  while (used < limit_.load(std::memory_order_relaxed)) {
    if (used_.compare_exchange_weak(used, used + 1, std::memory_order_relaxed)) return true;
  }
  return false;
}

std::size_t Sessions::FlowHash::operator()(const Flow& flow) const {
  struct {
    std::array<std::uint8_t, 16> client;
    std::array<std::uint8_t, 16> local;
    std::array<std::uint16_t, 2> ports;
    DriverId driver;
  } const packed{flow.client.ip.bytes, flow.local.ip.bytes, {flow.client.port, flow.local.port}, flow.driver};
  static_assert(std::has_unique_object_representations_v<decltype(packed)>);
  std::uint64_t hash = 0;
  ::crypto_shorthash(reinterpret_cast<std::uint8_t*>(&hash), reinterpret_cast<const std::uint8_t*>(&packed),
                     sizeof packed, key.data());
  return hash;
}

Sessions::Sessions(SessionBudget& budget) : budget_(budget), by_flow_(0, FlowHash{random_hash_key()}) {}

Session* Sessions::find(const Flow& flow) {
  const auto found = by_flow_.find(flow);
  return found == by_flow_.end() ? nullptr : &found->second;
}

Session* Sessions::find(FlowId id) {
  const auto found = by_id_.find(id);
  return found == by_id_.end() ? nullptr : found->second;
}

std::vector<FlowId> Sessions::ids() const {
  std::vector<FlowId> ids;
  ids.reserve(by_id_.size());
  for (const auto& [id, session] : by_id_) ids.push_back(id);
  return ids;
}

Session* Sessions::create(const Flow& flow, const Plan& plan, Clock::time_point now) {
  if (!budget_.try_take()) return nullptr;
  Session& session = by_flow_[flow];
  session = {.flow = flow,
             .id = FlowId{++last_id_},
             .plan = plan,
             .back = {.kind = Path::Kind::to_client, .remote = flow.client, .local = flow.local},
             .last_active = now};
  session.alarm = alarms_.emplace_hint(alarms_.end(), now + plan.policy.idle, &session);
  by_id_.emplace(session.id, &session);
  return &session;
}

void Sessions::erase(Session& session) {
  alarms_.erase(session.alarm);
  by_id_.erase(session.id);
  by_flow_.erase(by_flow_.find(session.flow));
  budget_.give_back();
}

void Sessions::reset_alarm(Session& session) {
  auto alarm = alarms_.extract(session.alarm);
  alarm.key() = session.last_active + session.plan.policy.idle;
  session.alarm = alarms_.insert(std::move(alarm));
}

Clock::time_point Sessions::next_alarm() const {
  return alarms_.empty() ? Clock::time_point::max() : alarms_.begin()->first;
}

Session* Sessions::ring_alarm(Clock::time_point now) {
  Session& session = *alarms_.begin()->second;
  if (session.last_active + session.plan.policy.idle <= now) return &session;
  reset_alarm(session);
  return nullptr;
}

}  // namespace mesagate
