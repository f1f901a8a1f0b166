#include "drivers/udp/backlog.hpp"

namespace mesagate {

bool Backlog::push(const TxDatagram& message, BufferPool& pool, bool may_grow) {
  constexpr std::size_t kMaxBatches = 4;
  if (message.size() > Batch::kBytes) return false;
  if (empty() || !queue_->batches.back()->has_room(1, message.size())) {
    BatchPtr fresh = may_grow && batches() < kMaxBatches ? pool.try_take() : nullptr;
    if (!fresh) return false;
    if (empty()) queue_ = std::make_unique<Queue>();
    queue_->batches.push_back(std::move(fresh));
  }
  Batch& batch = *queue_->batches.back();
  std::copy(message.payload.begin(), message.payload.end(),
            std::copy(message.header.begin(), message.header.end(), batch.space().begin()));
  batch.claim({.tos = message.tos,
               .fragment = message.fragment,
               .counts_as = message.counts_as,
               .remote = *message.to,
               .local = {message.from != nullptr ? *message.from : Ip{}}},
              message.size());
  queue_->clients.push_back(message.client != nullptr ? *message.client : *message.to);
  return true;
}

void Backlog::peek(std::vector<TxDatagram>& messages) {
  messages.clear();
  for (const Datagram& held : queue_->batches.front()->datagrams().subspan(queue_->done)) {
    messages.push_back({.to = &held.remote,
                        .from = &held.local.ip,
                        .client = &queue_->clients[messages.size()],
                        .payload = held.payload,
                        .tos = held.tos,
                        .counts_as = held.counts_as,
                        .fragment = held.fragment});
  }
}

void Backlog::pop(std::size_t count) {
  if (count == 0) return;
  queue_->last_progress = Clock::now();
  queue_->done += count;
  queue_->clients.erase(queue_->clients.begin(), queue_->clients.begin() + static_cast<std::ptrdiff_t>(count));
  if (queue_->done < queue_->batches.front()->datagrams().size()) return;
  queue_->batches.erase(queue_->batches.begin());
  queue_->done = 0;
  if (queue_->batches.empty()) queue_.reset();
}

}  // namespace mesagate
