#include "dispatcher/quic/hello_buffer.hpp"

namespace mesagate {

void HelloBuffer::add(const Flow& flow, std::span<const Datagram> requests, std::optional<RateLimit> limit,
                      Clock::time_point now) {
  const auto [found, is_new] = index_.try_emplace(flow);
  if (is_new) found->second = waiting_.insert(waiting_.end(), Entry{{flow}, now + kLongestWait, limit});
  const auto entry = found->second;
  const bool was_waiting = !entry->held.server_name;
  if (was_waiting && !is_new) waiting_bytes_ -= entry->bytes();

  for (const Datagram& request : requests) {
    entry->reader.add(request.payload);
    if (const std::optional<DropReason> reason = refusal(*entry, request, now)) {
      counters_.drop(*reason, 1, flow.client);
      continue;
    }
    entry->held.datagrams.add(request);
    ++held_datagrams_;
  }
  if (!was_waiting) return;

  waiting_bytes_ += entry->bytes();
  if (const auto& name = entry->reader.name()) {
    name->empty() ? events_.add("quic.server_names.absent") : events_.add("quic.server_names.found");
    make_ready(entry, *name);
  } else if (entry->held.datagrams.count() == 0) {
    remove(entry);
  }
  while (waiting_bytes_ > kMaxBytes) drop_oldest(DropReason::reassembly);
}

std::optional<DropReason> HelloBuffer::refusal(const Entry& entry, const Datagram& request, Clock::time_point now) {
  if (entry.reader.name()) return std::nullopt;
  if (entry.limit && !limiter_.admits(entry.held.flow, *entry.limit, now)) return DropReason::rate_limit;
  const bool fits = entry.held.datagrams.bytes() + request.payload.size() <= kMaxFlowBytes;
  return fits ? std::nullopt : std::optional(DropReason::reassembly);
}

void HelloBuffer::expire(Clock::time_point now) {
  while (!waiting_.empty() && waiting_.front().deadline <= now) {
    events_.add("quic.server_names.incomplete");
    make_ready(waiting_.begin(), "");
  }
}

void HelloBuffer::drop_all(DropReason reason) {
  while (!waiting_.empty()) drop_oldest(reason);
}

std::vector<HeldRun> HelloBuffer::release(const std::function<bool(const Flow&)>& leaves) {
  std::vector<HeldRun> leaving;
  for (auto next = waiting_.begin(); next != waiting_.end();) {
    const auto entry = next++;
    if (leaves(entry->held.flow)) leaving.push_back({entry->held.flow.driver, remove(entry)});
  }
  return leaving;
}

void HelloBuffer::take_ready(std::vector<NewFlow>& flows) {
  for (Entry& entry : ready_) {
    index_.erase(entry.held.flow);
    held_datagrams_ -= entry.held.datagrams.count();
    if (entry.held.datagrams.count() != 0) flows.push_back(std::move(entry.held));
  }
  ready_.clear();
}

void HelloBuffer::make_ready(Entries::iterator entry, std::string name) {
  waiting_bytes_ -= entry->bytes();
  entry->held.server_name = std::move(name);
  ready_.splice(ready_.end(), waiting_, entry);
}

void HelloBuffer::drop_oldest(DropReason reason) {
  const Entry& oldest = waiting_.front();
  events_.add("quic.server_names.incomplete");
  counters_.drop(reason, oldest.held.datagrams.count(), oldest.held.flow.client);
  remove(waiting_.begin());
}

HeldDatagrams HelloBuffer::remove(Entries::iterator waiting) {
  held_datagrams_ -= waiting->held.datagrams.count();
  waiting_bytes_ -= waiting->bytes();
  HeldDatagrams datagrams = std::move(waiting->held.datagrams);
  index_.erase(waiting->held.flow);
  waiting_.erase(waiting);
  return datagrams;
}

}  // namespace mesagate
