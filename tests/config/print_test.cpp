// An upgrade passes the running config on as printed text, so a key that the printer forgot would fall back to its
// default in silence. These tests compare configs as values, and make sure that no key escapes the comparison.
#include <map>

#include "config/sections.hpp"
#include "tests/config/everything.hpp"
#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

using config::Json;
using Place = Json::json_pointer;

/// The places of the maps in a key's value, which is one map, a list of them, or a map from names to them.
std::vector<Place> maps_within(const Json& file, const Place& place, const config::Syntax& syntax) {
  if (!file.contains(place)) return {};
  const Json& value = file.at(place);
  if (!value.is_array() && !Json::parse(syntax.schema).contains("propertyNames")) return {place};
  std::vector<Place> places;
  for (const auto& item : value.items()) {
    if (item.value().is_object()) places.push_back(place / item.key());
  }
  return places;
}

/// Whether the file means something else, or is refused, once the key is taken out of the map at `place`.
bool matters(Json file, const Place& place, const std::string& key) {
  const config::Config whole = load(file.dump());
  if (file.at(place).erase(key) == 0) return false;
  return !problems_in(file.dump()).empty() || load(file.dump()) != whole;
}

TEST(Print, WhatIsPrintedReadsBackAsAnEqualConfig) {
  const config::Config everything = load(kEverything);
  EXPECT_EQ(load(config::print(everything)), everything);
  EXPECT_EQ(load(config::print_exactly(everything)), everything);
}

TEST(Print, AHandOverNamesNoKeyThatTheLastReleaseLacksUnlessItIsSet) {
  const std::string text =
      config::print_exactly(load("networks: {a: {hosts: 192.0.2.9:1}}\nroutes: {from: ':1', to: a}"));
  for (const char* key : {"gso", "protocol", "tcp", "connections", "rise", "timeout", "http"})
    EXPECT_THAT(text, testing::Not(testing::HasSubstr(key)));
}

TEST(Print, EveryKeyIsPrintedAndCompared) {
  const Json file = Json::parse(printed(kEverything));
  std::map<std::string_view, std::vector<Place>> places{{config::file_section().name, {Place()}}};
  // A section is visited after the one that contains it, so its places are known by then.
  config::for_each_section([&](const auto& section) {
    for (const auto& key : section.keys) {
      const std::string name(key.name);
      // The version is always printed as 1, and included files as part of the main one.
      bool found = name == "version" || name == "include";
      for (const Place& place : places[section.name]) {
        found = found || matters(file, place, name);
        const config::Syntax& syntax = key.value.syntax;
        if (syntax.section.empty()) continue;
        for (const Place& inner : maps_within(file, place / name, syntax)) places[syntax.section].push_back(inner);
      }
      EXPECT_TRUE(found) << "'" << name << "' in the section '" << section.name
                         << "' is not printed, or tests/config/everything.hpp leaves it at its default";
    }
  });
}

TEST(Print, AwkwardValuesSurvive) {
  const config::Config awkward = load(R"(
name: 'a "b" \c'
admin: "[::1]:9180"
limits: {memory: 1.5MiB}
networks: {pair: {hosts: [192.0.2.1:53, ns.example.net:53], resolve: 1.5s}}
routes:
  - {from: ":53", source: [192.0.2.0/24, "::1"], to: pair}
  - {from: ":53", to: "[2001:db8::1]:53"}
)");
  EXPECT_EQ(load(config::print(awkward)), awkward);
  EXPECT_THAT(config::print(awkward), testing::HasSubstr(R"("resolve": "1500ms")"));
}

TEST(Print, AFileNameInLatin1SurvivesAnUpgradeAndIsShownAsValidJson) {
  const config::Config latin = load("interfaces: {größe: {type: line, listen: ':1', key_file: schl\xfcssel}}");
  EXPECT_EQ(load(config::print_exactly(latin)), latin);
  EXPECT_THAT(config::print(latin), testing::HasSubstr("schl\uFFFDssel"));
}

TEST(Print, ConfigsDifferByTheKeyInAKeyFileButNotByLayout) {
  const std::string one = "a: {type: line, listen: ':1', key_file: k}";
  const std::string other = "b: {listen: ':2'}";
  const std::string text = "interfaces: {" + one + ", " + other + "}";
  EXPECT_EQ(load(text), load("\ninterfaces:\n  " + other + "\n  " + one));
  EXPECT_NE(load(text),
            config::load_text(text, "f", [](const std::string& /*path*/, KeyKind /*kind*/) { return Key::random(); }));
}

TEST(Print, ItsLinesDoNotPassForThoseOfTheFile) {
  const std::string text = config::print_exactly(config::one_route("127.0.0.1:5300", "192.0.2.1:53"));
  EXPECT_EQ(config::load_printed(text, "gateway.yaml", {}).routes.at(0).position.line, 0);
}

}  // namespace
}  // namespace mesagate::test
