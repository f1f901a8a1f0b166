#include "drivers/link/order/resequencer.hpp"

#include <algorithm>

namespace mesagate::link::order {
namespace {

/// How far a number lies ahead of the expected one, or behind it, by the shorter way round.
std::int64_t distance_ahead(std::uint32_t number, std::int64_t expected) {
  const std::int64_t ahead = (number - static_cast<std::uint32_t>(expected)) & Place::kMask;
  return ahead <= Place::kMask / 2 ? ahead : ahead - Place::kMask - 1;
}

/// Under `retransmit`, a link counts what it gives up. So a gap is left uncounted here, unless its datagram still
/// comes.
bool links_count_losses(const Datagram& datagram) { return datagram.treatment.protect == Protection::retransmit; }

}  // namespace

void Resequencer::add(const Datagram& datagram, const FlowKey& flow_key, const Stamp& stamp, Clock::time_point now,
                      Batcher& batcher) {
  Flow& flow = find_or_begin({datagram.identified_sender, flow_key, stamp.place.series}, stamp.place, now, batcher);
  const Number number = flow.next + distance_ahead(stamp.place.number, flow.next);
  if (number < (links_count_losses(datagram) ? flow.next : flow.first))
    return counters_.refuse(DropReason::late, 1, datagram.remote);
  if (number < flow.next || flow.held.contains(number)) return;
  flow.last_used = now;
  flow.share->flows.splice(flow.share->flows.end(), flow.share->flows, by_key_.at(flow.key));

  const Number after_newest = flow.held.empty() ? flow.next : flow.held.rbegin()->first + 1;
  if (number - after_newest > kMaxGap) {
    release_all_of(flow, batcher);
    flow.first = flow.next = number;
  }
  if (number == flow.next) {
    batcher.add(datagram);
    ++flow.next;
  } else {
    hold(flow, number, datagram, stamp.deadline);
  }
  release(flow, batcher, now + kRetryTime);
  while (held_bytes_ > kMaxHeldBytes)
    fire_first_timer(largest_share([](const Share& share) { return share.held_bytes; }), batcher, std::nullopt);
}

Resequencer::Flow& Resequencer::find_or_begin(const Key& key, const Place& place, Clock::time_point now,
                                              Batcher& batcher) {
  if (const auto found = by_key_.find(key); found != by_key_.end()) return *found->second;
  // The flow's earlier series has ended, and what it holds must not come after this one. Of the many that a faulty
  // neighbour could begin, only a few are looked at.
  auto other = by_key_.lower_bound({key.sender, key.flow, 0});
  for (int count = 0; count < 16 && other != by_key_.end(); ++count, ++other) {
    if (other->first.sender != key.sender || other->first.flow != key.flow) break;
    release_all_of(*other->second, batcher);
  }
  if (by_key_.size() >= kMaxFlows)
    forget_oldest(largest_share([](const Share& share) { return share.flows.size(); }), batcher);
  return begin(key, place.is_young && place.number <= kMaxGap ? 0 : place.number, now);
}

Resequencer::Flow& Resequencer::begin(const Key& key, Number next, Clock::time_point now) {
  Share& share = shares_[key.sender];
  by_key_[key] = share.flows.insert(share.flows.end(),
                                    {.key = key, .share = &share, .first = next, .next = next, .last_used = now});
  return share.flows.back();
}

void Resequencer::hold(Flow& flow, Number number, const Datagram& datagram, Clock::time_point deadline) {
  Held& held = flow.held[number] = {datagram, Blob(datagram.payload.begin(), datagram.payload.end()), deadline};
  held.datagram.payload = held.bytes;
  flow.share->timers.emplace(deadline, &flow, number);
  flow.share->held_bytes += kBytesPerEntry + held.bytes.size();
  held_bytes_ += kBytesPerEntry + held.bytes.size();
  counters_.received.add();
  held_datagrams_.fetch_add(1, std::memory_order_relaxed);
}

void Resequencer::release(Flow& flow, Batcher& batcher, std::optional<Clock::time_point> retry) {
  while (!flow.held.empty()) {
    auto& [number, held] = *flow.held.begin();
    if (number > std::max(flow.next, flow.waits_from)) return;
    flow.share->timers.erase({held.due, &flow, number});
    if (retry && !batcher.has_room_for(held.datagram)) {
      held.due = *retry;
      flow.share->timers.emplace(held.due, &flow, number);
      return;
    }
    if (number > flow.next && !links_count_losses(held.datagram))
      counters_.refuse(DropReason::late, static_cast<std::uint64_t>(number - flow.next), held.datagram.remote);
    flow.next = number + 1;
    held_datagrams_.fetch_sub(1, std::memory_order_relaxed);
    batcher.add_held(held.datagram);
    flow.share->held_bytes -= kBytesPerEntry + held.bytes.size();
    held_bytes_ -= kBytesPerEntry + held.bytes.size();
    flow.held.erase(flow.held.begin());
  }
}

void Resequencer::release_all_of(Flow& flow, Batcher& batcher) {
  if (flow.held.empty()) return;
  flow.waits_from = flow.held.rbegin()->first;
  release(flow, batcher, std::nullopt);
}

void Resequencer::release_all(Batcher& batcher) {
  for (const auto& [key, flow] : by_key_) release_all_of(*flow, batcher);
}

void Resequencer::fire_first_timer(Share& share, Batcher& batcher, std::optional<Clock::time_point> retry) {
  const auto [due, flow, number] = *share.timers.begin();
  share.timers.erase(share.timers.begin());
  flow->waits_from = std::max(flow->waits_from, number);
  release(*flow, batcher, retry);
}

Clock::time_point Resequencer::advance(Clock::time_point now, Batcher& batcher) {
  Clock::time_point next = Clock::time_point::max();
  if (!shares_.empty() && now >= next_sweep_) forget_idle(now, batcher);
  if (held_bytes_ == 0) return next;
  for (auto& [sender, share] : shares_) {
    const auto first_due = [&timers = share.timers] {
      return timers.empty() ? Clock::time_point::max() : std::get<Clock::time_point>(*timers.begin());
    };
    while (first_due() <= now) fire_first_timer(share, batcher, now + kRetryTime);
    next = std::min(next, first_due());
  }
  return next;
}

void Resequencer::forget_oldest(Share& share, Batcher& batcher) {
  release_all_of(share.flows.front(), batcher);
  by_key_.erase(share.flows.front().key);
  share.flows.pop_front();
}

void Resequencer::forget_idle(Clock::time_point now, Batcher& batcher) {
  next_sweep_ = now + std::chrono::seconds(1);
  for (auto& [sender, share] : shares_) {
    while (!share.flows.empty() && now - share.flows.front().last_used >= kIdleTime) forget_oldest(share, batcher);
  }
  std::erase_if(shares_, [](const auto& one) { return one.second.flows.empty(); });
}

Resequencer::Share& Resequencer::largest_share(std::size_t (*size_of)(const Share&)) {
  const auto is_smaller = [&](const auto& one, const auto& other) {
    return size_of(one.second) < size_of(other.second);
  };
  return std::max_element(shares_.begin(), shares_.end(), is_smaller)->second;
}

std::vector<OrderSnapshot> Resequencer::snapshot() const {
  std::vector<OrderSnapshot> all;
  all.reserve(by_key_.size());
  for (const auto& [key, flow] : by_key_)
    all.push_back(key.flow.snapshot(key.sender, key.series, static_cast<std::uint32_t>(flow->next) & Place::kMask));
  return all;
}

// What comes from before the upgrade's `next` has been delivered or counted by the earlier binary.
void Resequencer::restore(const std::vector<OrderSnapshot>& flows, Clock::time_point now) {
  for (const OrderSnapshot& one : flows) {
    const Key key{one.neighbour, FlowKey::of(one), one.series};
    if (by_key_.size() < kMaxFlows && !by_key_.contains(key)) begin(key, one.next, now).first -= kMaxGap;
  }
}

}  // namespace mesagate::link::order
