// Routes that list many interfaces, sources and names.
#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

using testing::IsEmpty;

TEST(Lists, ABanMayBeEmptyRepeatItselfAndOverlapAnother) {
  for (const char* sources : {"[]", "[10.0.0.1, 10.0.0.1, 10.0.0.1/32]", "'2001:db8::1'"}) {
    const config::Config config = load(fmt::format(R"(routes:
      - {{from: 127.0.0.1:1, to: 127.0.0.1:2}}
      - {{from: 127.0.0.1:1, deny: true, source: 10.0.0.1}}
      - {{from: [127.0.0.1:1, 127.0.0.1:3], deny: true, source: {}}})",
                                                   sources));
    EXPECT_EQ(load(config::print(config)), config);
    EXPECT_EQ(load(config::print_exactly(config)), config);
  }
}

TEST(Lists, TheRoutesOfOneFromShareTheirSourcesAlsoAfterAnUpgrade) {
  const config::Config written = load("routes: {from: [':1', ':2'], source: [10.0.0.1, 10.0.0.2], to: h:1}");
  for (const config::Config& config : {written, load(config::print_exactly(written))})
    EXPECT_EQ(&config.routes.at(0).source.front(), &config.routes.at(1).source.front());
}

TEST(Lists, RoutesTieOnlyWhereInterfaceAndSourceAreBothTheSame) {
  const auto problems_beside = [](const std::string& other) {
    return problems_in("routes:\n- {from: [':1', ':2'], source: [10.0.0.1, 10.0.0.2], to: h:1}\n- " + other);
  };
  EXPECT_THAT(problems_beside("{from: [':3', ':4'], source: [10.0.0.1, 10.0.0.2], to: h:1}"), IsEmpty());
  EXPECT_THAT(problems_beside("{from: [':2', ':1'], source: [10.0.0.3, 10.0.0.0/24], to: h:1}"), IsEmpty());
  EXPECT_THAT(problems_beside("{from: [':3', ':2'], source: [10.0.0.3, 10.0.0.2], to: h:1}"),
              only("3:3", "line 2 already takes 10.0.0.2/32 from '[::]:2'"));
  EXPECT_THAT(problems_beside("{from: ':1', source: 10.0.0.1, deny: true}"), only("3:3", "already takes 10.0.0.1/32"));
}

TEST(Lists, AnOutlineHasEveryInterfaceAndNoRoute) {
  const config::Config config = load("interfaces: {in: {listen: ':1'}}\nroutes: {from: [in, ':2'], to: h:1}");
  const config::Config outline = config::load_outline(config::print_exactly(config::outline_of(config)), "f", {});
  EXPECT_TRUE(outline.interfaces == config.interfaces);
  EXPECT_TRUE(outline.routes.empty() && outline.networks.empty());
}

}  // namespace
}  // namespace mesagate::test
