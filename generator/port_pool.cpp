#include "generator/port_pool.hpp"

#include <algorithm>

#include "base/descriptor.hpp"

namespace mesagate::generator {

std::uint32_t max_open_ports() {
  constexpr int kOtherDescriptors = 32;
  // Linux has 28,232 ephemeral ports by default, and other programs need some of them.
  return static_cast<std::uint32_t>(std::clamp(raise_descriptor_limit() - kOtherDescriptors, 1, 16384));
}

std::uint32_t PortPool::take(Clock::time_point deadline) {
  if (free_.empty()) entries_.push_back(free_.insert(free_.end(), {static_cast<std::uint32_t>(entries_.size())}));
  busy_.splice(busy_.end(), free_, free_.begin());
  busy_.back().deadline = deadline;
  return busy_.back().flow;
}

void PortPool::release(std::uint32_t flow) {
  if (std::exchange(entries_[flow]->deadline, std::nullopt)) free_.splice(free_.end(), busy_, entries_[flow]);
}

std::optional<std::uint32_t> PortPool::overdue(Clock::time_point now) const {
  return next_deadline() <= now ? std::optional(busy_.front().flow) : std::nullopt;
}

Clock::time_point PortPool::next_deadline() const {
  return busy_.empty() ? Clock::time_point::max() : busy_.front().deadline.value_or(Clock::time_point::max());
}

}  // namespace mesagate::generator
