// What the filters remember of senders, in a table of fixed size that is made at first use. When it is crowded, the
// entry that matters least makes room.
#pragma once

#include "router/plan.hpp"

namespace mesagate {

/// Buckets of four entries, found by a hash.
template <class Entry, std::size_t Entries>
class RecentTable {
 public:
  /// The entry with this key, or else a fresh one in the place of the one that runs out first.
  Entry& find(std::uint64_t key) {
    if (entries_.empty()) entries_.resize(Entries);
    const auto bucket = std::span(entries_).subspan(start_of_bucket(key), 4);
    const auto found = std::ranges::find(bucket, key, &Entry::key);
    if (found != bucket.end()) return *found;
    const auto sooner = [](const Entry& one, const Entry& other) { return one.until < other.until; };
    return *std::min_element(bucket.begin(), bucket.end(), sooner) = Entry{.key = key};
  }
  /// Null if there is no entry with this key. It makes none.
  [[nodiscard]] const Entry* peek(std::uint64_t key) const {
    if (entries_.empty()) return nullptr;
    const auto bucket = std::span(entries_).subspan(start_of_bucket(key), 4);
    const auto found = std::ranges::find(bucket, key, &Entry::key);
    return found != bucket.end() ? &*found : nullptr;
  }

 private:
  static std::size_t start_of_bucket(std::uint64_t key) { return key % (Entries / 4) * 4; }

  std::vector<Entry> entries_;
};

}  // namespace mesagate
