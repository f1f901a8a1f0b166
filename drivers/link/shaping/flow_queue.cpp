#include "drivers/link/shaping/flow_queue.hpp"

namespace mesagate::link::shaping {

Queued::Queued(const Outgoing& original, const Origin& from, Clock::time_point now)
    : bytes(original.size()), datagram(original), origin(from), since(now) {
  std::ranges::copy(original.payload, std::ranges::copy(original.envelope, bytes.begin()).out);
  datagram.envelope = Bytes(bytes).first(original.envelope.size());
  datagram.payload = Bytes(bytes).last(original.payload.size());
}

void FlowQueue::push(Queued queued, std::int64_t quantum) {
  const std::uint64_t key = Hasher::common()(queued.datagram.envelope);
  const auto [place, is_added] = flows_.try_emplace(key);
  Flow& flow = place->second;
  if (is_added) {
    flow.key = key;
    flow.deficit = quantum;
    flow.is_new = new_flows_ < kMaxNewFlows;
    if (key == remembered_key_) flow.codel = remembered_codel_;
    if (flow.is_new) ++new_flows_;
    round_.push_back(&flow);
  }
  if (flow.datagrams.empty() && flow.deficit > 0 && !flow.is_sparse && (flow.is_new || !is_added)) {
    flow.is_sparse = true;
    sparse_.push_back(&flow);
  }
  flow.cost += cost_of(queued.datagram);
  flow.datagrams.push_back(std::move(queued));
  ++count_;
}

FlowQueue::Flow& FlowQueue::next(std::int64_t quantum) {
  if (!sparse_.empty()) return *sparse_.front();
  for (;;) {
    Flow& flow = *round_.front();
    if (std::exchange(flow.is_new, false)) --new_flows_;
    if (flow.deficit <= 0) {
      flow.deficit += quantum;
      round_.splice(round_.end(), round_, round_.begin());
    } else if (flow.datagrams.empty()) {
      remember(flow);
      round_.pop_front();
      flows_.erase(std::uint64_t{flow.key});
    } else {
      return flow;
    }
  }
}

void FlowQueue::charge(Flow& flow, std::int64_t bytes) {
  flow.deficit -= bytes;
  trim_sparse_flows();
}

void FlowQueue::trim_sparse_flows() {
  while (!sparse_.empty() && (sparse_.front()->datagrams.empty() || sparse_.front()->deficit <= 0)) {
    sparse_.front()->is_sparse = false;
    sparse_.pop_front();
  }
}

Queued FlowQueue::take(Flow& flow) {
  Queued queued = std::move(flow.datagrams.front());
  flow.datagrams.pop_front();
  flow.cost -= cost_of(queued.datagram);
  trim_sparse_flows();
  if (--count_ == 0) {
    for (const Flow* idle : round_) remember(*idle);
    round_.clear();
    flows_.clear();
    new_flows_ = 0;
  }
  return queued;
}

void FlowQueue::forget_idle_flows() {
  const auto is_idle = [](const Flow* flow) { return flow->datagrams.empty(); };
  sparse_.remove_if(is_idle);
  round_.remove_if(is_idle);
  std::erase_if(flows_, [&](const auto& one) { return is_idle(&one.second); });
  new_flows_ = static_cast<std::size_t>(std::ranges::count_if(round_, &Flow::is_new));
}

void FlowQueue::remember(const Flow& flow) {
  if (!flow.codel.has_signalled()) return;
  remembered_key_ = flow.key;
  remembered_codel_ = flow.codel;
}

}  // namespace mesagate::link::shaping
