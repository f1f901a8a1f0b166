#include "packet/dropped_sources.hpp"

#include <gtest/gtest.h>

#include "packet/packet_counters.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

constexpr std::chrono::seconds kFirstDrop{1000};

TEST(DroppedSources, FindAHeavySourceThatJoinsAFloodOfForgedOnes) {
  DroppedSources table;
  std::uint64_t sent = 0;
  for (std::uint32_t number = 0; number < 200'000; ++number) {
    table.add("denied", Ip::from(in_addr{htonl(0x0a000000U + number)}), 1, kFirstDrop);
    if (number < 100'000 || number % 100 != 0) continue;
    table.add("denied", ip("192.0.2.7"), 1, kFirstDrop);
    ++sent;
  }
  const std::vector<DroppedSource> sources = table.read(kFirstDrop).sources;
  EXPECT_LE(sources.size(), MostDropped::kForEachReason);
  ASSERT_EQ(sources.at(0).name(), "192.0.2.7");
  EXPECT_LE(sources[0].count, sent);
  EXPECT_GT(sources[0].count, sent / 2);
}

TEST(DroppedSources, NameTheSlash64OnlyOfASourceWithSeveralAddresses) {
  DroppedSources one;
  DroppedSources other;
  one.add("denied", ip("2001:db8::1"), 2, kFirstDrop);
  other.add("denied", ip("2001:db8::2"), 3, kFirstDrop);
  other.add("loop", ip("2001:db8::2"), 1, kFirstDrop);
  other.add("loop", ip("2001:db8::3"), 1, kFirstDrop);
  MostDropped sum = one.read(kFirstDrop);
  EXPECT_EQ(sum.sources.at(0).name(), "2001:db8::1");
  sum += other.read(kFirstDrop);
  ASSERT_EQ(sum.sources.size(), 2U);
  for (const DroppedSource& source : sum.sources) {
    EXPECT_EQ(source.name(), "2001:db8::/64");
    EXPECT_EQ(source.count, source.reason == "denied" ? 5U : 2U);
  }
}

TEST(DroppedSources, ForgetASourceThatHasBeenQuiet) {
  const std::chrono::seconds later = kFirstDrop + DroppedSource::kMemory;
  DroppedSources table;
  table.add("denied", ip("192.0.2.7"), 1000, kFirstDrop);
  MostDropped sum = table.read(kFirstDrop);
  EXPECT_TRUE(table.read(later).sources.empty());
  table.add("denied", ip("192.0.2.7"), 1, later);
  sum += table.read(later);
  EXPECT_EQ(sum.sources.at(0).count, 1U);
  EXPECT_EQ(sum.sources.at(0).first, later);
}

TEST(DroppedSources, NeverHoldADestination) {
  KeptLog kept;
  PacketCounters counters(kept.log);
  counters.drop(DropReason::unreachable, 1, at("192.0.2.1:53"));
  counters.drop(DropReason::no_route, 1, at("192.0.2.2:53"));
  const std::vector<DroppedSource> sources = counters.read().most_dropped.sources;
  ASSERT_EQ(sources.size(), 1U);
  EXPECT_EQ(sources[0].name(), "192.0.2.2");
}

}  // namespace
}  // namespace mesagate::test
