#include "drivers/link/order/numbering.hpp"

namespace mesagate::link::order {

Place Numbering::next(const FlowKey& key, NeighbourId neighbour, Duration latency, Clock::time_point now) {
  while (!by_use_.empty() && now - by_use_.front().last_used >= kIdleTime) forget_oldest();
  const auto [entry, is_new] = by_key_.try_emplace(key);
  if (is_new) entry->second = by_use_.emplace(by_use_.end());
  by_use_.splice(by_use_.end(), by_use_, entry->second);
  Series& series = by_use_.back();
  // The way through another neighbour may end at another of the last gateway's interfaces, which knows no numbers.
  if (is_new || series.neighbour != neighbour)
    series = {.key = key, .neighbour = neighbour, .id = ++last_series_ & Place::kMask, .began = now};
  series.last_used = now;
  if (by_key_.size() > kMaxFlows) forget_oldest();
  return {series.id, series.next++ & Place::kMask, now - series.began < latency + kYouth};
}

std::vector<OrderSnapshot> Numbering::snapshot() const {
  std::vector<OrderSnapshot> all;
  all.reserve(by_use_.size());
  for (const Series& series : by_use_) all.push_back(series.key.snapshot(series.neighbour, series.id, series.next));
  return all;
}

void Numbering::restore(const std::vector<OrderSnapshot>& flows, Clock::time_point now) {
  for (const OrderSnapshot& one : flows) {
    next(FlowKey::of(one), one.neighbour, {}, now);
    by_use_.back() = {FlowKey::of(one), one.neighbour, one.series, one.next, {}, now};
  }
}

void Numbering::forget_oldest() {
  by_key_.erase(by_use_.front().key);
  by_use_.pop_front();
}

}  // namespace mesagate::link::order
