#include "packet/dropped_sources.hpp"

#include <ctime>
#include <tuple>

namespace mesagate {
namespace {

/// One subscriber commonly has a whole IPv6 /64, and may send from any address in it.
Prefix subscriber_of(const Ip& ip) { return Prefix::around(ip, ip.is_v4() ? 32 : 64); }

void add_drops(DroppedSource& sum, const DroppedSource& more) {
  sum.has_other_addresses = sum.has_other_addresses || more.has_other_addresses || sum.address != more.address;
  sum.count += more.count;
  sum.first = std::min(sum.first, more.first);
  sum.last = std::max(sum.last, more.last);
}

void keep_most_dropped(std::vector<DroppedSource>& sources) {
  std::sort(sources.begin(), sources.end(), [](const DroppedSource& one, const DroppedSource& other) {
    return std::tie(one.reason, other.count, one.address) < std::tie(other.reason, one.count, other.address);
  });
  std::vector<DroppedSource> kept;
  for (const DroppedSource& source : sources) {
    constexpr std::size_t kMost = MostDropped::kForEachReason;
    if (kept.size() < kMost || kept[kept.size() - kMost].reason != source.reason) kept.push_back(source);
  }
  sources = std::move(kept);
}

}  // namespace

std::chrono::seconds coarse_time() {
  timespec now{};
  ::clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
  return std::chrono::seconds(now.tv_sec);
}

std::string DroppedSource::name() const {
  return has_other_addresses ? subscriber_of(address).to_string() : address.to_string();
}

MostDropped& MostDropped::operator+=(const MostDropped& other) {
  if (other.sources.empty()) return *this;
  // The reading of an interface that has been removed is kept, and its old counts must not crowd out new ones.
  const std::chrono::seconds newest = std::ranges::max(other.sources, {}, &DroppedSource::last).last;
  std::erase_if(sources, [&](const DroppedSource& one) { return one.is_forgotten(newest); });
  for (const DroppedSource& more : other.sources) {
    const auto same = std::ranges::find_if(sources, [&](const DroppedSource& one) {
      return one.reason == more.reason && subscriber_of(one.address) == subscriber_of(more.address);
    });
    same != sources.end() ? add_drops(*same, more) : sources.push_back(more);
  }
  keep_most_dropped(sources);
  return *this;
}

void DroppedSources::add(std::string_view reason, const Ip& source, std::uint64_t count, std::chrono::seconds now) {
  tables_.try_with([&](auto& tables) {
    const auto found = std::ranges::find(*tables, reason, &Table::reason);
    Table& table = found != tables->end() ? *found : tables->emplace_back(Table{reason});
    const std::uint64_t key = table.hasher(source.raw().first(source.is_v4() ? 4 : 8));
    vote(table.buckets[key % kBuckets], key, {reason, source, false, count, now, now});
  });
}

void DroppedSources::vote(Bucket& bucket, std::uint64_t key, const DroppedSource& drops) {
  for (Entry& entry : bucket) {
    if (entry.source.is_forgotten(drops.last)) entry = {};
    if (entry.key != key || entry.source.count == 0) continue;
    entry.votes += drops.count;
    return add_drops(entry.source, drops);
  }
  Entry& weakest = *std::ranges::min_element(bucket, {}, &Entry::votes);
  const std::uint64_t cancelled = std::min(weakest.votes, drops.count);
  for (Entry& entry : bucket) entry.votes -= cancelled;
  if (cancelled < drops.count) weakest = {key, drops.count - cancelled, drops};
}

MostDropped DroppedSources::read(std::chrono::seconds now) const {
  const std::vector<Table> tables = *tables_.enter();
  MostDropped reading;
  for (const Table& table : tables) {
    for (const Bucket& bucket : table.buckets) {
      for (const Entry& entry : bucket) {
        if (entry.source.count != 0 && !entry.source.is_forgotten(now)) reading.sources.push_back(entry.source);
      }
    }
  }
  keep_most_dropped(reading.sources);
  return reading;
}

}  // namespace mesagate
