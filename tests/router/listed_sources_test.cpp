// Readers choose a client's priority apart from the router, and must settle ties between lists as it does.
#include <gtest/gtest.h>

#include "router/route_matcher.hpp"
#include "tests/config/memory_files.hpp"

namespace mesagate::test {
namespace {

SourceClasses classes_with_lists(const std::string& first, const std::string& second) {
  return classes_of(load_files({{"f", R"(
interfaces: {in: {listen: ':1'}}
routes:
- {from: [':2', in], source_file: first, priority: high, to: h:1}
- {from: in, source_file: second, priority: low, to: h:1}
- {from: in, source: 10.2.0.0/16, to: h:1}
- {from: in, to: h:1})"},
                                {"first", first},
                                {"second", second}}))
      .at("in");
}

TEST(ListedSources, GiveTheirClientsThePriorityOfTheWinningRoute) {
  const SourceClasses classes = classes_with_lists("10.1.0.0/16\n10.2.0.0/16\n10.2.0.9", "10.1.0.0/16\n10.1.1.0/24");
  const auto of = [&](const char* client) { return classes.of(parse_prefix(client).first); };
  EXPECT_EQ(of("10.1.0.1"), TrafficClass::high);
  EXPECT_EQ(of("10.1.1.1"), TrafficClass::low);
  EXPECT_EQ(of("10.2.0.1"), TrafficClass::normal);
  EXPECT_EQ(of("10.2.0.9"), TrafficClass::high);
  EXPECT_EQ(of("10.3.0.1"), TrafficClass::normal);
}

TEST(ListedSources, MoveSessionsOnlyWhenTheyChange) {
  EXPECT_TRUE(classes_with_lists("::1", "") == classes_with_lists("::1 # again", ""));
  EXPECT_FALSE(classes_with_lists("::1", "") == classes_with_lists("::2", ""));
}

}  // namespace
}  // namespace mesagate::test
