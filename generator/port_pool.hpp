// For a new port for each request: which flows await a reply, and which are free to take the next request.
#pragma once

#include <list>
#include <optional>
#include <vector>

#include "monitor/clock.hpp"

namespace mesagate::generator {

/// How many sockets a run may open as it goes: 16,384, or fewer if descriptors are short.
std::uint32_t max_open_ports();

class PortPool {
 public:
  explicit PortPool(std::size_t capacity) : capacity_(capacity) {}

  [[nodiscard]] std::size_t room() const { return capacity_ - busy_.size(); }
  /// The flow that has been free for longest, or else the lowest number not yet used. There must be room.
  std::uint32_t take(Clock::time_point deadline);
  /// Does nothing to a flow that is free already.
  void release(std::uint32_t flow);

  /// The flow that was taken first, if its deadline has come.
  [[nodiscard]] std::optional<std::uint32_t> overdue(Clock::time_point now) const;
  [[nodiscard]] Clock::time_point next_deadline() const;

 private:
  struct Entry {
    std::uint32_t flow = 0;
    std::optional<Clock::time_point> deadline{};  // while it is busy
  };

  std::size_t capacity_;
  std::list<Entry> busy_;
  std::list<Entry> free_;
  std::vector<std::list<Entry>::iterator> entries_;  // by flow
};

}  // namespace mesagate::generator
