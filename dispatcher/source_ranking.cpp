#include "dispatcher/source_ranking.hpp"

namespace mesagate {

// The clients of different gateways may have the same private addresses.
SourceId SourceRanking::source_of(const Flow& flow, const RoutePolicy& policy) const {
  std::array<std::uint8_t, 32> buffer{};
  WireWriter out(buffer);
  out.put(flow.origin);
  out.put_address({policy.source_of(flow.client.ip).first, 0});
  return SourceId{hasher_(out.written())};
}

void SourceRanking::change(SourceId source, bool adds) {
  auto in = state_.enter();
  std::uint32_t& count = in->counts[source];
  if (count >= kFewSessions) in->ranks.erase({count, source});
  count = adds ? count + 1 : count - 1;
  if (count >= kFewSessions) in->ranks.emplace(count, source);
  if (count == 0) in->counts.erase(source);
}

std::uint32_t SourceRanking::sessions_of(SourceId source) {
  auto in = state_.enter();
  const auto found = in->counts.find(source);
  return found == in->counts.end() ? 0 : found->second;
}

// Sources that hold about the same count as equal, or they would keep ending each other's sessions.
std::vector<SourceId> SourceRanking::largest(std::uint64_t all_sessions) {
  auto in = state_.enter();
  const std::uint64_t most = in->ranks.empty() ? 0 : in->ranks.begin()->first;
  if (most <= kFewSessions) return {};
  std::vector<SourceId> largest;
  std::uint64_t held_by_large = 0;
  for (const auto& [count, source] : in->ranks) {
    if (count <= all_sessions / 32) break;
    if (count > kFewSessions) held_by_large += count;
    if (count >= most - most / 8) largest.push_back(source);
  }
  if (4 * most <= all_sessions && 4 * held_by_large <= 3 * all_sessions) largest.clear();
  return largest;
}

void SourceRanking::ask_for_counts(Clock::time_point now) {
  if (now < counts_asked_at_.load(std::memory_order_relaxed) + std::chrono::seconds(1)) return;
  counts_asked_at_.store(now, std::memory_order_relaxed);
  wake_lanes();
}

void SourceRanking::ask_for_room() {
  requests_for_room_.fetch_add(1, std::memory_order_relaxed);
  wake_lanes();
}

void SourceRanking::wake_lanes() {
  auto in = state_.enter();
  for (NakedCondition* lane : in->lanes) lane->notify();
}

}  // namespace mesagate
