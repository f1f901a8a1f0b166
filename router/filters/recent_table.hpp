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
    const auto bucket = std::span(entries_).subspan(key % (Entries / 4) * 4, 4);
    const auto found = std::find_if(bucket.begin(), bucket.end(), [&](const Entry& entry) { return entry.key == key; });
    if (found != bucket.end()) return *found;
    const auto sooner = [](const Entry& one, const Entry& other) { return one.until < other.until; };
    return *std::min_element(bucket.begin(), bucket.end(), sooner) = Entry{.key = key};
  }
  /// Null if there is no entry with this key. It makes none.
  [[nodiscard]] const Entry* peek(std::uint64_t key) const {
    if (entries_.empty()) return nullptr;
    const auto bucket = std::span(entries_).subspan(key % (Entries / 4) * 4, 4);
    const auto found = std::find_if(bucket.begin(), bucket.end(), [&](const Entry& entry) { return entry.key == key; });
    return found != bucket.end() ? &*found : nullptr;
  }

 private:
  std::vector<Entry> entries_;
};

/// A key for the sender of this flow. With `port` 0, all flows of one address share it.
inline std::uint64_t hash_source(const Hasher& hasher, const Flow& flow, std::uint16_t port) {
  std::array<std::uint8_t, 32> buffer{};
  WireWriter out(buffer);
  out.put(flow.driver);
  out.put(flow.origin);
  out.put_address({flow.client.ip, port});
  return hasher(out.written());
}

}  // namespace mesagate
