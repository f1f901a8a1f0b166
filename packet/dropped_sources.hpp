// The sources that are dropped most, for each reason, in tables of fixed size.
//
// A secret hash spreads the sources over buckets, and each bucket finds its frequent ones as Misra and Gries do: a
// source that finds no room takes a vote from each entry, and an entry without votes gives way. So sources that come
// once cancel each other out, and one that has a two-hundredth of the drops or more stays.
#pragma once

#include <vector>

#include "base/prefix.hpp"
#include "crypto/primitives.hpp"
#include "monitor/monitor.hpp"

namespace mesagate {

/// Whole seconds of the coarse monotonic clock, which is cheap enough to read for every drop.
std::chrono::seconds coarse_time();

struct DroppedSource {
  /// A source that has had no drop for this long is forgotten.
  static constexpr std::chrono::minutes kMemory{10};

  friend bool operator==(const DroppedSource&, const DroppedSource&) = default;
  [[nodiscard]] bool is_forgotten(std::chrono::seconds now) const { return now - last >= kMemory; }
  /// The one address that was seen, or else the /64 of all of them.
  [[nodiscard]] std::string name() const;

  std::string_view reason{};  // a literal
  Ip address{};
  bool has_other_addresses = false;  // in its IPv6 /64
  std::uint64_t count = 0;           // a lower bound, since drops from before it got its entry are unknown
  std::chrono::seconds first{};
  std::chrono::seconds last{};
};

/// A reading of one or more tables.
struct MostDropped {
  static constexpr std::size_t kForEachReason = 10;

  friend bool operator==(const MostDropped&, const MostDropped&) = default;
  MostDropped& operator+=(const MostDropped& other);

  std::vector<DroppedSource> sources{};  // by reason, and then the largest count first
};

class DroppedSources {
 public:
  /// Never waits. While a reader has the tables, the drop is left out of them.
  void add(std::string_view reason, const Ip& source, std::uint64_t count, std::chrono::seconds now);
  /// For any thread.
  [[nodiscard]] MostDropped read(std::chrono::seconds now) const;

 private:
  static constexpr std::size_t kBuckets = 64;
  static constexpr std::size_t kEntriesInBucket = 4;
  struct Entry {
    std::uint64_t key = 0;
    std::uint64_t votes = 0;
    DroppedSource source{};
  };
  using Bucket = std::array<Entry, kEntriesInBucket>;
  /// It is made at the reason's first drop.
  struct Table {
    std::string_view reason;
    Hasher hasher = Hasher::secret();
    std::vector<Bucket> buckets = std::vector<Bucket>(kBuckets);
  };

  static void vote(Bucket& bucket, std::uint64_t key, const DroppedSource& drops);

  mutable Monitor<std::vector<Table>> tables_{"dropped sources"};
};

}  // namespace mesagate
