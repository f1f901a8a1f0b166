// Which of a lane's clients have had their replies. It tells a client that a host has let down from a stranger whose
// requests nobody answers.
//
// Each address has one place in a table of fixed size, and pushes out whichever had that place before.
#pragma once

#include <array>

#include "base/address.hpp"
#include "crypto/primitives.hpp"
#include "monitor/clock.hpp"

namespace mesagate {

class ClientHistory {
 public:
  void note_answer(const Ip& client, Clock::time_point now) {
    const std::uint64_t hash = hasher_(client.bytes);
    entries_.at(hash % kEntries) = {hash, now};
  }

  [[nodiscard]] bool was_answered_since(const Ip& client, Clock::time_point time) const {
    const std::uint64_t hash = hasher_(client.bytes);
    const Entry& entry = entries_.at(hash % kEntries);
    return entry.hash == hash && entry.answered_at > time;
  }

  /// How many of the client's unanswered requests count against a host: all if the client has had a reply before, and
  /// otherwise only the first that it ever complains of.
  std::uint64_t weigh_complaint(const Ip& client, std::uint64_t requests) {
    const std::uint64_t hash = hasher_(client.bytes);
    Entry& entry = entries_.at(hash % kEntries);
    if (entry.hash == hash) return entry.answered_at != Clock::time_point::min() ? requests : 0;
    entry = {.hash = hash};
    return 1;
  }

 private:
  static constexpr std::size_t kEntries = 2048;
  struct Entry {
    std::uint64_t hash = 0;
    Clock::time_point answered_at = Clock::time_point::min();
  };

  Hasher hasher_ = Hasher::secret();
  std::array<Entry, kEntries> entries_{};
};

}  // namespace mesagate
