#include "drivers/packer.hpp"

#include <gtest/gtest.h>

#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

TEST(Packer, ShedsALowerClassOnlyWhileAHigherOneHasTraffic) {
  KeptLog kept;
  Pool pool(100 * sizeof(Batch));
  Share share(pool);
  Ledger ledger(kept.log);
  Packer packer(DriverId{2}, share, ledger);
  Inbox high;
  Inbox low;
  auto lanes = std::make_shared<LaneMap>();
  lanes->inboxes.at(LaneId{TrafficClass::high}.index()) = &high;
  lanes->inboxes.at(LaneId{TrafficClass::low}.index()) = &low;
  packer.sort_by({lanes, SourceClasses({{parse_prefix("10.0.0.1"), TrafficClass::high}}, TrafficClass::low)});
  const auto shed_of = [&](std::string_view client, int count, Clock::time_point now) {
    const std::uint64_t before = ledger.read().dropped_for(Drop::overload);
    packer.set_time(now);
    for (int sent = 0; sent < count; ++sent, packer.flush()) packer.add({.remote = at(client)});
    return ledger.read().dropped_for(Drop::overload) - before;
  };

  const Clock::time_point start{1h};
  EXPECT_EQ(shed_of("10.0.0.2:1", 40, start), 0U);
  EXPECT_EQ(shed_of("10.0.0.1:1", 40, start), 0U);
  EXPECT_EQ(shed_of("10.0.0.2:1", 5, start), 5U);
  EXPECT_EQ(shed_of("10.0.0.2:1", 5, start + 1s), 0U);
  for (const auto& [inbox, batches] : {std::pair(&high, 40), std::pair(&low, 45)}) {
    int count = 0;
    while (inbox->collect()) ++count;
    EXPECT_EQ(count, batches);
  }
}

}  // namespace
}  // namespace mesagate::test
