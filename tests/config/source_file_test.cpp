#include "config/prefix_list.hpp"
#include "tests/config/memory_files.hpp"
#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::StartsWith;

constexpr const char* kListedRoute = "routes:\n- {from: ':1', source_file: list, to: h:1}\n";

PrefixSet set_of(std::initializer_list<const char*> prefixes) {
  Blob packed;
  for (const char* prefix : prefixes) PrefixSet::pack(parse_prefix(prefix), packed);
  return PrefixSet(packed);
}

std::vector<std::string> problems_in_list(const std::string& list) {
  return problems_in_files({{"f", kListedRoute}, {"list", list}});
}

TEST(SourceFile, ReadsListsAsTheyArePublishedAndSaved) {
  for (const char* text : {
           "192.0.2.0/24\n192.0.2.7\n2001:db8::/32\n",
           "; DROP List\n; Expires: soon\n192.0.2.0/24 ; SBL1\n192.0.2.7/32;SBL2\n2001:DB8::/32 ; SBL3\n; EOF",
           "#\n# a netset; \xe9t\xe9\n#\n2001:0db8:0::/32#x\n192.0.2.7\n192.0.2.0/24\n192.0.2.7",
           "\357\273\277192.0.2.0/24\r\n\r\n \t192.0.2.7\t \r\n\xef\xbb\xbf# joined\r\n2001:db8::/32\r\n\x1a",
           "# old Mac\r192.0.2.0/24\r192.0.2.7\r2001:db8::/32",
           "::ffff:192.0.2.0/120\n::ffff:192.0.2.7\n2001:db8::/32\n::ffff:0:0/96",
       }) {
    const config::PrefixList list = config::parse_prefix_list(text);
    EXPECT_TRUE(list.errors.empty() && !list.warning) << text;
    EXPECT_TRUE(list.prefixes == set_of({"192.0.2.0/24", "192.0.2.7", "2001:db8::/32"})) << text;
  }
}

TEST(SourceFile, AnEmptyListTakesNobody) {
  for (const char* text : {"", "\n", "\xef\xbb\xbf", "# nothing today\r\n"}) {
    const config::Route route = load_files({{"f", kListedRoute}, {"list", text}}).routes.at(0);
    EXPECT_FALSE(route.takes_anyone());
    EXPECT_EQ(route.source_count(), 0U);
  }
}

TEST(SourceFile, HostBitsAreClearedWithOneWarning) {
  const config::Config config = load_files({{"f", kListedRoute}, {"list", "\n192.0.2.7/24\n2001:db8::1/64"}});
  EXPECT_TRUE(*config.routes.at(0).source_files.at(0).prefixes == set_of({"192.0.2.0/24", "2001:db8::/64"}));
  EXPECT_THAT(config.warnings, ElementsAre("list:2:1: '192.0.2.7/24' has bits set beyond its length, and is taken as "
                                           "192.0.2.0/24; the list has 2 such lines"));
}

TEST(SourceFile, ABadLineIsAnErrorWithItsNumber) {
  for (const char* bad : {"192.0.2", "192.0.2.0/33", "192.0.2.0/", "192.0.2.0/-1", "192.0.2.010", "fe80::1%lo",
                          "192.0.2.1 192.0.2.2", "192.0.2.1-192.0.2.9", "::ffff:192.0.2.0/24", "<html>"}) {
    EXPECT_THAT(problems_in_list(fmt::format("# a\r\n\r\n  {}\r\n::1", bad)),
                ElementsAre(StartsWith(fmt::format("list:3:3: '{}' is", bad))));
  }
  EXPECT_THAT(problems_in_list(std::string("::1\0\x1b[m", 7)), ElementsAre(StartsWith(R"(list:1:1: '::1\x00\x1b[m')")));
  EXPECT_THAT(problems_in_list(std::string("\xff\xfe:\0:\0", 6)),
              ElementsAre(StartsWith("list:1:1: the list is in UTF-16")));
  EXPECT_THAT(problems_in_files({{"f", kListedRoute}}), only("2:29", "cannot read list"));
}

TEST(SourceFile, ErrorsAndPrefixesAreBounded) {
  std::string junk;
  for (int line = 0; line < 100; ++line) junk += std::string(1000, 'x') + "\n";
  const auto problems = problems_in_list(junk);
  EXPECT_THAT(problems, testing::SizeIs(config::PrefixList::kMaxErrors + 1));
  EXPECT_THAT(problems, testing::Each(testing::SizeIs(testing::Lt(200U))));
  EXPECT_THAT(config::parse_prefix_list("::1\n::2", 2).errors, IsEmpty());
  EXPECT_EQ(config::parse_prefix_list("::1\n::2\n::3", 2).errors.at(0).position.line, 3);
}

TEST(SourceFile, WhatAListHoldsNeverMakesATie) {
  const config::Config config = load_files({{"f", R"(routes:
- {from: ':1', source: 10.0.0.0/8, to: h:1}
- {from: [':1', ':2'], source_file: a, to: h:2}
- {from: ':1', source_file: b, to: h:3}
- {from: ':1', to: h:4}
- {from: ':1', source_file: c, deny: true}
- {from: ':1', source_file: c, source: '::1', deny: true})"},
                                            {"a", "10.0.0.0/8"},
                                            {"b", "10.0.0.0/8"},
                                            {"c", "10.0.0.0/8"}});
  EXPECT_THAT(config.warnings, ElementsAre(StartsWith("f:2:3: c bans 10.0.0.0/8, so this route")));
  EXPECT_EQ(config.routes.at(1).source_files.at(0).prefixes, config.routes.at(2).source_files.at(0).prefixes);
}

TEST(SourceFile, RefusesWhatCouldNeverWork) {
  const std::string listed = kListedRoute;
  EXPECT_THAT(problems_in(listed + "- {from: ':1', source_file: list, to: h:2}"),
              only("3:3", "line 2 already takes the clients in list"));
  EXPECT_THAT(problems_in(listed + "- {from: ':2', source_file: [], to: h:2}"), only("3:29", "1 to 64 items"));
  EXPECT_THAT(problems_in(listed + "- {from: ':2', source_file: 'https://example.net/a', to: h:2}"),
              only("3:29", "URL"));
  EXPECT_THAT(problems_in(listed + "- {from: ':1', source: '::1', server_name: a.test, priority: high, to: h:2}"),
              only("3:3", "same 'priority'"));
}

TEST(SourceFile, IsPrintedAsItsPathButComparedByItsPrefixes) {
  const config::Config config = load_files({{"f", kListedRoute}, {"list", "::1"}});
  EXPECT_EQ(load_files({{"f", config::print(config)}, {"list", "::1 # again"}}), config);
  EXPECT_NE(load_files({{"f", config::print_exactly(config)}, {"list", "::2"}}), config);
  EXPECT_THAT(config::print_exactly(load(kOneRoute)), testing::Not(testing::HasSubstr("source_file")));
}

}  // namespace
}  // namespace mesagate::test
