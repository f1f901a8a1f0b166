// Datagrams that cross links on a virtual clock.
#include "tests/drivers/link_pair.hpp"

#include <gmock/gmock.h>

namespace mesagate::test {
namespace {

TEST(DataPair, ADatagramCrossesTwoLinksInTheTimeOfTheirWires) {
  DataPair pair({.delay = 10ms});
  const DataGateway& far = pair.extend({.delay = 5ms}).to;
  const Clock::time_point start = pair.now;
  pair.send(pair.eastward, {Blob(3000, 7)}, {}, {.kind = Envelope::Kind::reply, .to = far.id});
  pair.run(1s);
  ASSERT_EQ(far.arrivals.size(), 1U);
  EXPECT_EQ(far.arrivals[0].payload, Blob(3000, 7));
  EXPECT_EQ(far.arrivals[0].time, start + 15ms);
  EXPECT_TRUE(pair.east.arrivals.empty());
}

}  // namespace
}  // namespace mesagate::test
