#include <gmock/gmock.h>

#include "tcp/relay.hpp"

namespace mesagate::tcp {
namespace {

TEST(SilentHosts, AHostIsRememberedForAWhileOrUntilItAnswers) {
  NakedCondition work;
  HealthWakeup wakeup{work};
  const auto one = std::make_shared<HostState>(wakeup);
  const auto other = std::make_shared<HostState>(wakeup);
  const Clock::time_point start;
  SilentHosts silent;
  silent.note(one, start);
  silent.note(other, start);
  silent.forget(other);
  EXPECT_THAT(silent.list(start + SilentHosts::kMemory / 2), testing::ElementsAre(one.get()));
  EXPECT_THAT(silent.list(start + SilentHosts::kMemory), testing::IsEmpty());

  for (std::size_t count = 0; count <= SilentHosts::kMost; ++count)
    silent.note(std::make_shared<HostState>(wakeup), start);
  EXPECT_EQ(silent.list(start).size(), SilentHosts::kMost);
}

}  // namespace
}  // namespace mesagate::tcp
