// Keeps rewritten queries and answers, and the addresses of their clients, until the lane has sent them.
#pragma once

#include <deque>
#include <memory_resource>

#include "dispatcher/tx_queues.hpp"
#include "router/plan.hpp"

namespace mesagate::dns {

class Outbox {
 public:
  /// The copy lasts until clear().
  std::span<std::uint8_t> copy(Bytes bytes) {
    auto* kept = static_cast<std::uint8_t*>(memory_.allocate(bytes.size(), 1));
    std::copy(bytes.begin(), bytes.end(), kept);
    return {kept, bytes.size()};
  }
  const Address* copy(const Address& address) {
    return std::pmr::polymorphic_allocator<>(&memory_).new_object<Address>(address);
  }

  /// Answers from one address of ours share an egress, which spares the driver from sorting them.
  void add_answer(TxBatch& batch, const Flow& flow, Bytes answer, std::uint8_t tos, bool fragment) {
    if (egresses_.empty() || egresses_.back().driver != flow.driver || egresses_.back().local != flow.local ||
        egresses_.back().fragment != fragment)
      egresses_.push_back({.driver = flow.driver, .fragment = fragment, .remote = flow.client, .local = flow.local});
    batch.add(egresses_.back(), {}, answer, tos, copy(flow.client));
  }

  /// Only while nothing waits to be sent.
  void clear() {
    egresses_.clear();
    memory_.release();
  }

 private:
  std::array<std::byte, 16384> first_block_{};
  std::pmr::monotonic_buffer_resource memory_{first_block_.data(), first_block_.size()};
  std::deque<Egress> egresses_;
};

}  // namespace mesagate::dns
