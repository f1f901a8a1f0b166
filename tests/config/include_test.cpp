#include "tests/config/memory_files.hpp"
#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::StartsWith;

std::vector<std::string> problems_in_parts(const std::string& first, const std::string& second) {
  return problems_in_files({{"f", "include: d/*"}, {"d/a", first}, {"d/b", second}});
}

auto one_problem(const std::string& start, const std::string& words) {
  return ElementsAre(testing::AllOf(StartsWith(start), HasSubstr(words)));
}

TEST(Include, FilesMayReferToEachOtherInAnyOrderAndArePrintedAsOne) {
  const config::Config config = load_files({{"f", "include: [d/*, none/*]\nroutes: {from: in, to: pool}"},
                                            {"d/1", "x-a: &a pool\nroutes: [{from: ':2', to: *a}]"},
                                            {"d/2", "version: 2\nnetworks: {pool: {hosts: '${H}:1'}}"},
                                            {"d/3", "interfaces: {in: {listen: ':1'}}\nroutes: {from: ':3', to: pool}"},
                                            {"d/4", ""},
                                            {"d/5", "---\n# nothing yet\n"}});
  const config::Config flat = load(R"(
interfaces: {in: {listen: ':1'}}
networks: {pool: {hosts: h:1}}
routes: [{from: in, to: pool}, {from: ':2', to: pool}, {from: ':3', to: pool}])");
  EXPECT_EQ(config, flat);
  EXPECT_EQ(config::print_exactly(config), config::print_exactly(flat));
}

TEST(Include, WithNoMatchThereNeedBeNoRoute) {
  const config::Config config = load_files({{"f", "include: d/*"}});
  EXPECT_THAT(config.warnings, ElementsAre("f:1:10: no file has a route, so nothing is forwarded"));
  EXPECT_EQ(load(config::print(config)), config);
  EXPECT_EQ(config::load_printed(config::print_exactly(config), "f", {}), config);
}

TEST(Include, PathsAreRelativeToTheFileThatNamesThem) {
  const config::Config config = load_files({{"f", "include: '${D}/*'"},
                                            {"d/a", R"(interfaces: {l: {type: line, listen: ':9', key_file: [k, /k]}}
routes: {from: ':1', source_file: lists/x, to: h:1})"},
                                            {"d/lists/x", "::1"}});
  EXPECT_EQ(config.interfaces.at(0).key_files.at(0).path, "d/k");
  EXPECT_EQ(config.interfaces.at(0).key_files.at(1).path, "/k");
  EXPECT_EQ(load_files({{"f", config::print(config)}, {"d/lists/x", "::1"}}), config);
}

TEST(Include, ErrorsNameTheirFile) {
  EXPECT_THAT(problems_in_parts("\n\nroutes: {from: ':1', to: nobody}", "routes: {from: ':2', to: h:1, idel: 1s}"),
              ElementsAre(StartsWith("d/a:3:26: "), StartsWith("d/b:1:31: unknown key 'idel'")));
  EXPECT_THAT(problems_in_parts("", "routes: [\n"), one_problem("d/b:2:1: ", "not valid YAML"));
  EXPECT_THAT(problems_in_parts("", "routes:\n\t- a"), one_problem("d/b:2:1: ", "a tab"));
  EXPECT_THAT(problems_in_parts("", "routes: []\nroutes: []"), one_problem("d/b:2:1: ", "duplicate key"));
  EXPECT_THAT(problems_in_parts("", "routes: {from: ':1', to: '127.0.0.1:1'}"), one_problem("d/b:1:26: ", "loop"));
  EXPECT_THAT(problems_in_parts("", "- from: ':1'"), one_problem("d/b:1:1: ", "must be a map"));
  EXPECT_THAT(problems_in_parts("", "networks: [a]"), one_problem("d/b:1:11: ", "takes a map"));
  EXPECT_THAT(problems_in_parts("", "rotes: []"), one_problem("d/b:1:1: ", "did you mean 'routes'"));
  EXPECT_THAT(problems_in_parts("", "version: 3"), one_problem("d/b:1:10: ", "versions 1 and 2"));
  for (const char* key : {"include: e/*", "name: a", "log: {}"})
    EXPECT_THAT(problems_in_parts("", key), one_problem("d/b:1:1: ", "belongs in the main file"));
}

TEST(Include, WarningsNameTheirFile) {
  const config::Config config =
      load_files({{"f", "include: a\ninterfaces: {l: {type: line, listen: ':9', key_file: k}}"},
                  {"a", "\nroutes: {from: ':1', to: far, protocol: dns}"}});
  EXPECT_THAT(config.warnings, ElementsAre(StartsWith("a:2:41: ")));
}

TEST(Include, AnErrorAboutTwoPlacesNamesBoth) {
  EXPECT_THAT(problems_in_parts("\nnetworks: {n: {hosts: h:1}}", "networks: {n: {hosts: h:1}}"),
              one_problem("d/b:1:12: ", "the network 'n' is already defined on line 2 of d/a"));
  EXPECT_THAT(problems_in_files(
                  {{"f", "include: a\ninterfaces: {i: {listen: ':1'}}"}, {"a", "interfaces: {i: {listen: ':2'}}"}}),
              one_problem("a:1:14: ", "the interface 'i' is already defined on line 2 of f"));
  EXPECT_THAT(problems_in_parts("\nroutes: {from: ':1', to: h:1}", "routes: {from: ':1', to: h:2}"),
              one_problem("d/b:1:9: ", "the route on line 2 of d/a already takes"));
  EXPECT_THAT(problems_in_parts("\nroutes: {from: ':1', to: h:1}", "routes: {from: '0.0.0.0:1', to: h:2}"),
              one_problem("d/b:1:16: ", "on line 2 of d/a;"));
}

TEST(Include, TheFilesAreBoundedInNumberAndSize) {
  MemoryFiles many{{"f", "include: d/*"}};
  MemoryFiles large = many;
  for (int file = 0; file <= 4096; ++file) many["d/" + std::to_string(file)];
  EXPECT_THAT(problems_in_files(many), only("1:10", "limit of 4096 files"));
  for (int file = 0; file < 5; ++file) large["d/" + std::to_string(file)] = "#" + std::string(3'500'000, 'x');
  EXPECT_THAT(problems_in_files(large), only("1:10", "limit of 16MiB together"));
}

}  // namespace
}  // namespace mesagate::test
