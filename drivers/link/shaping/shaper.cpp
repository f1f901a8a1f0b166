#include "drivers/link/shaping/shaper.hpp"

#include <tuple>

namespace mesagate::link::shaping {
namespace {

/// The control process changes rates without notice, so they are looked at this often while datagrams wait.
constexpr std::chrono::milliseconds kLongestSleep{10};
/// Then the rest of a cut datagram leaves at once, because the neighbour would soon give it up.
constexpr Duration kLongestCut = Duration(Reassembler::kTimeout) / 2;
constexpr std::uint8_t kEcnBits = 0x03;  // Both are set for "congestion experienced".

std::size_t class_index(const Outgoing& datagram) {
  return static_cast<std::size_t>(Envelope::class_of(datagram.envelope));
}

/// A turn is one frame long, or a quarter of a millisecond on a fast line, where frames should leave in trains.
std::int64_t quantum_of(const TxPath& path) {
  return std::clamp<std::int64_t>(static_cast<std::int64_t>(path.bits_per_second() / 8 / 4000), 1500, 16000);
}

/// What the path sends in 2.5 ms. A call may have to wait behind this much, or behind one frame.
std::size_t slice_of(const TxPath& path) { return path.bits_per_second() / 8 / 400; }

std::size_t frames_in_a_part(const TxPath& path) { return std::max<std::size_t>(slice_of(path) / path.frame_bytes, 1); }

bool needs_cutting(const Outgoing& datagram, const TxPath& path) {
  return datagram.size() > 2 * path.frame_bytes && path.bits_per_second() != 0 && datagram.size() > 2 * slice_of(path);
}

void note_leaving(const TxPath& path, std::size_t traffic_class, std::int64_t bytes) {
  path.for_each_limit([&](BandwidthLimit& limit) {
    limit.reserve(bytes);
    limit.shares.note_sent(traffic_class, bytes);
  });
}

void use_turn(Backlog& backlog, std::size_t traffic_class, FlowQueue::Flow& flow, std::int64_t bytes) {
  Backlog::Class& one = backlog.classes.at(traffic_class);
  one.flows.charge(flow, bytes);
  one.deficit -= bytes;
  note_leaving(*backlog.path, traffic_class, bytes);
}

/// Why the flow's oldest datagram is to be dropped, if it is. It may be marked instead.
std::optional<DropReason> judge_oldest(FlowQueue::Flow& flow, const Backlog& backlog, Clock::time_point now) {
  const TxPath& path = *backlog.path;
  Queued& queued = flow.datagrams.front();
  Outgoing& datagram = queued.datagram;
  // A route with `latency` has said how long its datagrams may take, so a key frame's burst may use all of that.
  // If it was spent before the datagram came here, the way is too slow for it, and the flow is judged like any other.
  const bool has_deadline = datagram.deadline != Clock::time_point::max() && datagram.deadline > queued.since;
  // What leaves in spite of a debt, as it does in drain(), waits for that long in the modem.
  const Duration debt = path.debt(now);
  if (has_deadline && now + debt + std::min(path.round_trip, datagram.deadline - queued.since) / 2 > datagram.deadline)
    return DropReason::late;
  const Codel::Timing timing = Codel::timing_for(path.bits_per_second(), path.round_trip);
  if (!has_deadline && debt > 2 * timing.target && flow.codel.is_signalling()) return DropReason::queue_delay;
  const Codel::Verdict verdict = flow.codel.judge(now + debt - queued.since, flow.datagrams.size() == 1, timing, now);
  if (verdict == Codel::Verdict::send) return std::nullopt;
  const bool can_mark = (datagram.tos & kEcnBits) != 0;
  if (!has_deadline && (verdict == Codel::Verdict::drop || !can_mark)) return DropReason::queue_delay;
  if (can_mark) {
    datagram.tos |= kEcnBits;
    backlog.state->traffic.marked.fetch_add(1, std::memory_order_relaxed);
  }
  return std::nullopt;
}

void show_in_gauge(const Backlog& backlog) {
  backlog.state->queue.bytes.store(backlog.bytes, std::memory_order_relaxed);
  backlog.state->queue.delay.store(backlog.count == 0 ? Duration{} : backlog.smoothed_wait, std::memory_order_relaxed);
}

}  // namespace

bool Shaper::admit(Backlog& backlog, const Outgoing& datagram, const Origin& origin, Clock::time_point now) {
  const bool may_pass = backlog.count == 0 && now < next_due_ && backlog.path->debt(now) == Duration{} &&
                        !needs_cutting(datagram, *backlog.path);
  if (may_pass) {
    note_leaving(*backlog.path, class_index(datagram), cost_of(datagram));
  } else {
    enqueue(backlog, Queued(datagram, origin, now), now);
  }
  return may_pass;
}

void Shaper::enqueue(Backlog& backlog, Queued queued, Clock::time_point now) {
  if (backlog.count++ == 0) {
    waiting_.push_back(&backlog);
    next_due_ = std::min(next_due_, now);
  }
  ++count_;
  backlog.bytes += queued.bytes.size();
  bytes_ += queued.bytes.size();
  FlowQueue& flows = backlog.classes.at(class_index(queued.datagram)).flows;
  flows.push(std::move(queued), quantum_of(*backlog.path));
  show_in_gauge(backlog);
  if (count_ > kMaxDatagrams || bytes_ > kMaxBytes) make_room();
}

// Finding the fattest flows takes a look at all of them, so room is made for many datagrams at once.
void Shaper::make_room() {
  struct Candidate {
    // A flow counts four times as much as one of the class above.
    [[nodiscard]] std::int64_t weight() const { return flow->cost << (2 * traffic_class); }

    Backlog* backlog;
    std::size_t traffic_class;
    FlowQueue::Flow* flow;
  };
  std::vector<Candidate> heap;
  for (Backlog* backlog : waiting_) {
    for (std::size_t index = 0; index < kClasses; ++index) {
      backlog->classes.at(index).flows.for_each_flow([&](FlowQueue::Flow& flow) {
        if (!flow.datagrams.empty()) heap.push_back({backlog, index, &flow});
      });
    }
  }
  const auto is_thinner = [](const Candidate& one, const Candidate& other) { return one.weight() < other.weight(); };
  std::make_heap(heap.begin(), heap.end(), is_thinner);
  while (count_ > kMaxDatagrams - kMaxDatagrams / 64 || bytes_ > kMaxBytes - kMaxBytes / 64) {
    std::pop_heap(heap.begin(), heap.end(), is_thinner);
    const auto [backlog, index, flow] = heap.back();
    const bool has_more = flow->datagrams.size() > 1;
    effects_.drop(take(*backlog, index, *flow), DropReason::queue_full);
    if (has_more) {
      std::push_heap(heap.begin(), heap.end(), is_thinner);
    } else {
      heap.pop_back();
    }
  }
  for (Backlog* backlog : waiting_) {
    for (Backlog::Class& one : backlog->classes) one.flows.forget_idle_flows();
  }
}

void Shaper::advance(Clock::time_point now) {
  if (now < next_due_) return;
  // The frames may turn out smaller than what was reserved for them, and then there is room for more.
  for (Choice choice = choose(now); choice.backlog != nullptr; choice = choose(now)) {
    for (; choice.backlog != nullptr; choice = choose(now)) serve(choice, now);
    effects_.flush();
  }
  next_due_ = Clock::time_point::max();
  for (const Backlog* backlog : waiting_) {
    backlog->path->for_each_limit([&](BandwidthLimit& limit) { limit.note_waiting(now); });
    next_due_ = std::min(next_due_, now + std::min<Duration>(backlog->path->debt(now), kLongestSleep));
  }
}

// A neighbour whose limits are in debt is passed over, so it holds up no other.
Shaper::Choice Shaper::choose(Clock::time_point now) const {
  Choice best;
  std::tuple<std::size_t, bool, std::uint64_t> best_order;
  for (Backlog* backlog : waiting_) {
    const TxPath& path = *backlog->path;
    if (path.debt(now) != Duration{}) continue;
    for (std::size_t index = 0; index < kClasses; ++index) {
      const Backlog::Class& one = backlog->classes.at(index);
      if (one.flows.empty()) continue;
      std::size_t rank = ClassShares().rank(index);
      path.for_each_limit([&](const BandwidthLimit& limit) { rank = std::min(rank, limit.shares.rank(index)); });
      // A sparse flow need not wait for its neighbour's turn, but what it sends is taken from that.
      const bool is_sparse = one.flows.has_sparse_flow() && one.deficit > -2 * quantum_of(path);
      const std::tuple order(rank, !is_sparse, one.turn);
      if (best.backlog != nullptr && best_order <= order) continue;
      best = {backlog, index, is_sparse};
      best_order = order;
    }
  }
  return best;
}

void Shaper::serve(const Choice& choice, Clock::time_point now) {
  Backlog& backlog = *choice.backlog;
  Backlog::Class& one = backlog.classes.at(choice.traffic_class);
  if (choice.is_sparse) return serve_one(backlog, choice.traffic_class, now);
  if (one.deficit <= 0) {
    one.deficit += quantum_of(*backlog.path);
    one.turn = ++last_turn_;
    return;
  }
  // A class that has been let ahead of a more urgent one sends a single datagram, and is then ranked anew.
  const auto is_empty = [](const Backlog::Class& other) { return other.flows.empty(); };
  const bool is_most_urgent = std::ranges::all_of(std::span(backlog.classes).first(choice.traffic_class), is_empty);
  const TxPath& path = *backlog.path;
  // Small datagrams run into debt together, so that they share the headers of one frame.
  const std::int64_t frame_end = one.deficit - static_cast<std::int64_t>(std::min(slice_of(path), path.frame_bytes));
  const auto may_follow = [&] {
    const std::int64_t cost = cost_of(one.flows.next(quantum_of(path)).datagrams.front().datagram);
    return one.deficit - cost >= frame_end || (one.deficit > 0 && path.debt(now) == Duration{});
  };
  do {
    serve_one(backlog, choice.traffic_class, now);
  } while (is_most_urgent && !one.flows.empty() && may_follow());
}

void Shaper::serve_one(Backlog& backlog, std::size_t traffic_class, Clock::time_point now) {
  const TxPath& path = *backlog.path;
  Backlog::Class& one = backlog.classes.at(traffic_class);
  if (one.cut.flow != nullptr && now - one.cut.began > kLongestCut) return serve_part(backlog, traffic_class, SIZE_MAX);
  FlowQueue::Flow& flow = one.flows.next(quantum_of(path));
  const Queued& queued = flow.datagrams.front();
  const bool is_large = needs_cutting(queued.datagram, path);
  // A class has one cut datagram at a time, so a second large one gives its turn to the first.
  if (one.cut.flow == &flow || (one.cut.flow != nullptr && is_large))
    return serve_part(backlog, traffic_class, frames_in_a_part(path));
  if (const auto reason = judge_oldest(flow, backlog, now))
    return effects_.drop(take(backlog, traffic_class, flow), *reason);
  backlog.smoothed_wait += (std::max(now - queued.since, Duration{}) - backlog.smoothed_wait) / 8;
  if (is_large) {
    one.cut = {.flow = &flow, .began = now};
    return serve_part(backlog, traffic_class, frames_in_a_part(path));
  }
  effects_.release(backlog.id, queued);
  use_turn(backlog, traffic_class, flow, cost_of(queued.datagram));
  take(backlog, traffic_class, flow);
}

void Shaper::serve_part(Backlog& backlog, std::size_t traffic_class, std::size_t frames) {
  Backlog::Cut& cut = backlog.classes.at(traffic_class).cut;
  const std::size_t sent_before = cut.record.sent;
  effects_.release_part(backlog.id, cut.flow->datagrams.front(), cut.record, frames);
  use_turn(backlog, traffic_class, *cut.flow, static_cast<std::int64_t>(cut.record.sent - sent_before));
  if (cut.record.has_left()) take(backlog, traffic_class, *cut.flow);
}

void Shaper::finish_cut_records(Backlog& backlog) {
  for (std::size_t index = 0; index < kClasses; ++index) {
    if (backlog.classes.at(index).cut.flow != nullptr) serve_part(backlog, index, SIZE_MAX);
  }
  effects_.flush();
}

Queued Shaper::take(Backlog& backlog, std::size_t traffic_class, FlowQueue::Flow& flow) {
  Backlog::Class& one = backlog.classes.at(traffic_class);
  if (one.cut.flow == &flow) one.cut = {};
  Queued queued = one.flows.take(flow);
  --count_;
  bytes_ -= queued.bytes.size();
  backlog.bytes -= queued.bytes.size();
  if (--backlog.count == 0) std::erase(waiting_, &backlog);
  show_in_gauge(backlog);
  return queued;
}

void Shaper::drain(Clock::time_point now) {
  for (std::size_t index = 0; index < kClasses; ++index) {
    for (Backlog* backlog : std::vector(waiting_)) {
      while (!backlog->classes.at(index).flows.empty()) serve_one(*backlog, index, now);
    }
  }
  effects_.flush();
}

void Shaper::discard(Backlog& backlog) {
  for (std::size_t index = 0; index < kClasses; ++index) {
    FlowQueue& flows = backlog.classes.at(index).flows;
    while (!flows.empty())
      effects_.drop(take(backlog, index, flows.next(quantum_of(*backlog.path))), DropReason::no_path);
  }
}

}  // namespace mesagate::link::shaping
