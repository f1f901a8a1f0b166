#include "router/dns/resolver.hpp"

#include <gtest/gtest.h>

#include <future>

namespace mesagate::test {
namespace {

TEST(Resolver, LookUpsThatHangDoNotHoldUpTheOtherKind) {
  using Type = DnsQuestion::Type;
  for (const auto& [hanging, other] : {std::pair(Type::plain, Type::srv), std::pair(Type::expand, Type::plain)}) {
    std::promise<void> release;
    NakedCondition answered;
    Resolver resolver(
        [slow = hanging, released = release.get_future().share()](const DnsQuestion& question) {
          if (question.type == slow) released.wait();
          return DnsAnswer{question};
        },
        answered);
    constexpr std::size_t kHanging = 20;
    for (std::size_t number = 0; number < kHanging; ++number) resolver.ask({std::to_string(number), hanging});
    resolver.ask({"quick", other});

    answered.wait();
    const std::vector<DnsAnswer> first = resolver.collect();
    release.set_value();
    ASSERT_EQ(first.size(), 1U);
    EXPECT_EQ(first.front().question.name, "quick");
    for (std::size_t count = 0; count < kHanging; count += resolver.collect().size()) answered.wait();
  }
}

}  // namespace
}  // namespace mesagate::test
