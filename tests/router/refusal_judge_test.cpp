#include "router/health/refusal_judge.hpp"

#include <gtest/gtest.h>

namespace mesagate::test {
namespace {

using Doubt = RefusalJudge::Doubt;

constexpr Clock::time_point kServedAt{std::chrono::hours(1)};

TEST(RefusalJudge, AHostThatServesNobodyIsBlamedAtOnce) {
  RefusalJudge judge;
  EXPECT_EQ(judge.weigh(SessionId{1}, Doubt::while_serving, 2, kServedAt), 2U);
}

TEST(RefusalJudge, OneFlowIsHeldBackUntilTheTrustRunsOut) {
  RefusalJudge judge;
  judge.note_service(kServedAt);
  EXPECT_EQ(judge.weigh(SessionId{1}, Doubt::while_serving, 5, kServedAt), 0U);
  EXPECT_EQ(judge.excused(), 5U);
  EXPECT_EQ(judge.weigh(SessionId{1}, Doubt::while_serving, 1, kServedAt + RefusalJudge::kTrust), 6U);
  EXPECT_EQ(judge.excused(), 0U);
}

TEST(RefusalJudge, ASecondFlowConfirmsTheFirstUnlessAReplyComesBetween) {
  RefusalJudge judge;
  judge.note_service(kServedAt);
  EXPECT_EQ(judge.weigh(SessionId{1}, Doubt::while_serving, 1, kServedAt), 0U);
  const Clock::time_point later = kServedAt + std::chrono::milliseconds(1);
  judge.note_service(later);
  EXPECT_EQ(judge.weigh(SessionId{2}, Doubt::while_serving, 1, later), 0U);
  EXPECT_EQ(judge.weigh(SessionId{1}, Doubt::while_serving, 1, later), 2U);
  EXPECT_EQ(judge.weigh(SessionId{2}, Doubt::while_serving, 1, later), 1U);
}

TEST(RefusalJudge, TheLastHostGoesDownOnlyForTwoFlowsThatAreRefusedTogether) {
  RefusalJudge judge;
  EXPECT_EQ(judge.weigh(SessionId{1}, Doubt::always, 9, kServedAt), 0U);
  const Clock::time_point later = kServedAt + 2 * RefusalJudge::kMemory;
  EXPECT_EQ(judge.weigh(SessionId{2}, Doubt::always, 1, later), 0U);
  EXPECT_EQ(judge.weigh(SessionId{3}, Doubt::always, 1, later), 2U);
}

TEST(RefusalJudge, AFlowThatWasAnsweredIsBelieved) {
  RefusalJudge judge;
  judge.note_service(kServedAt);
  EXPECT_EQ(judge.weigh(SessionId{1}, Doubt::never, 1, kServedAt), 1U);
}

}  // namespace
}  // namespace mesagate::test
