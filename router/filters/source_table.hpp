// What a limit remembers of each source. All lanes share one table, which makes the limit exact across them.
#pragma once

#include "router/filters/recent_table.hpp"

namespace mesagate {

/// An `Entry` has a `key`, and the time `until` which it matters. A flood of new sources cannot push a heavy sender out
/// of the table, because their times run out sooner.
template <class Entry>
class SourceTable {
 public:
  /// Calls `change` with the source's entry, inside a monitor, and returns its result. `owner` stands for whatever
  /// else keeps entries apart, such as the route. Unless it `keeps` the change, the table stays as it was.
  auto update(const Prefix& source, std::initializer_list<std::uint64_t> owner, auto change, bool keeps = true) {
    std::array<std::uint8_t, 64> buffer{};
    WireWriter out(buffer);
    out.put_address({source.first, static_cast<std::uint16_t>(source.length)});
    for (const std::uint64_t part : owner) out.put(part);
    const std::uint64_t key = hasher_(out.written());
    auto entries = shards_[(key >> 32U) % kShards].entries.enter();
    if (keeps) return change(entries->find(key));
    const Entry* known = entries->peek(key);
    Entry copy = known != nullptr ? *known : Entry();
    return change(copy);
  }

 private:
  /// The table is split by the hash, so that lanes seldom meet in one monitor.
  static constexpr std::size_t kShards = 16;
  struct Shard {
    Monitor<RecentTable<Entry, 65536 / kShards>> entries{"source table"};
  };

  Hasher hasher_ = Hasher::secret();
  std::array<Shard, kShards> shards_;
};

}  // namespace mesagate
