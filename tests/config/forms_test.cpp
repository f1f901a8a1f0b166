// Configs as people save and type them.
#include "tests/config/everything.hpp"
#include "tests/config/support.hpp"

namespace mesagate::test {
namespace {

using testing::Contains;
using testing::HasSubstr;

std::string replaced(std::string text, const std::string& old, const std::string& fresh) {
  EXPECT_THAT(text, HasSubstr(old));
  for (std::size_t at = 0; (at = text.find(old, at)) != std::string::npos; at += fresh.size()) {
    text.replace(at, old.size(), fresh);
  }
  return text;
}

/// ASCII text in UTF-16 or UTF-32.
std::string widened(const std::string& text, std::size_t width, bool big_endian) {
  std::string wide(text.size() * width, '\0');
  for (std::size_t index = 0; index < text.size(); ++index)
    wide[index * width + (big_endian ? width - 1 : 0)] = text[index];
  return wide;
}

TEST(Forms, EveryKeyIsAccepted) {
  const auto config = load(kEverything);
  EXPECT_EQ(config.networks.at(0).hosts.at(1).weight, 2U);
  EXPECT_EQ(config.networks.at(1).health.expect, std::string("\0\5", 2));
  EXPECT_THAT(config.routes.at(3).to, testing::ElementsAre("central-logs", "127.0.0.1:1514"));
}

TEST(Forms, HowTheFileWasSavedMakesNoDifference) {
  const std::string clean = kEverything;
  const std::string windows = replaced(clean, "\n", "\r\n");
  for (const std::string& text :
       {"\xef\xbb\xbf" + clean, windows, replaced(clean, "\n", "\r"), "\xff\xfe" + widened(windows, 2, false),
        "\xfe\xff" + widened(clean, 2, true), widened(clean, 2, false), widened(clean, 2, true),
        widened(clean, 4, false), widened(clean, 4, true), "# caf\xe9 \xa0\xff\n" + clean + "# \xe9",
        "# \u201cquoted\u201d, [::1]:53\n\t# indented\n" + clean, "---\n" + clean, "%YAML 1.2\n---\n" + clean + "...\n",
        clean + "---\n", clean + "\x1a", replaced(clean, "\n", " \t\n"), clean.substr(0, clean.size() - 1),
        replaced(clean, "    key_file", "\t# the key\n    key_file"), replaced(printed(clean), "  ", "\t")}) {
    EXPECT_EQ(load(text), load(clean)) << text.substr(0, 40);
  }
}

TEST(Forms, HowAValueIsSpeltMakesNoDifference) {
  const std::vector<std::pair<std::string, std::string>> spellings{
      {"1.5Mbit/s", "1500 kbit"},
      {"1Gbit/s", "1000Mbps"},
      {"[gw2.example.net:7700]", "GW2.example.net:7700"},
      {"[192.0.2.3:69]", "192.0.2.3:69"},
      {"[192.0.2.0/24]", "192.0.2.0/24"},
      {"to: resolvers", "to: [resolvers]"},
      {"{level: debug, format: json,", "{level: DEBUG, format: Json,"},
      {"type: line", "type: Line"},
      {"hash", "HASH"},
      {"none", "None"},
      {"high", "High"},
      {"keep", "KEEP"},
      {"false", "No"},
      {"true", "TRUE"},
      {"32MiB", "32MB"},
      {"\"[::]:53\"", ":53"},
      {"1000/s", "1000/1s"},
      {"edge-1", "' edge-1 '"},
      {"\"00 01\"", "0x0001"}};
  const auto expected = load(kEverything);
  for (const auto& [clean, typed] : spellings) EXPECT_EQ(load(replaced(kEverything, clean, typed)), expected) << typed;
  for (const char* idle : {"90s", "1m30s", "1.5m"}) {
    EXPECT_THAT(printed(kOneRoute + std::string("    idle: ") + idle), HasSubstr(R"("idle": "90s")"));
  }
}

TEST(Forms, AnchorsAndMergeKeysAreWrittenOut) {
  EXPECT_EQ(printed(R"(
x-quick: &quick {idle: 5s, priority: high}
x-logs: &logs {idle: 9s, replies: 0}
routes:
  - {from: ":1", to: &host "[::1]:53", <<: *quick, priority: low}
  - {<<: [*quick, *logs], from: ":2", to: *host}
)"),
            printed(R"(
routes:
  - {from: ":1", to: "[::1]:53", idle: 5s, priority: low}
  - {from: ":2", to: "[::1]:53", idle: 5s, priority: high, replies: 0}
)"));
}

TEST(Forms, JsonMayEscapeAnyCharacter) {
  const auto name = [](const std::string& text) {
    return load(R"({"name":")" + text + R"(","routes":{"from":":1","to":"h:2"}})").name;
  };
  EXPECT_EQ(name(R"(\u00e9\/\ud83d\uDE00)"), "\u00e9/\U0001f600");
  EXPECT_EQ(name(R"(\\ud83d\\ude00)"), R"(\ud83d\ude00)");
}

TEST(Forms, AProbeKeepsItsWhiteSpace) {
  const std::string text = R"(
networks: {n: {hosts: "h:1", health: {send: "PING\r\n", expect_hex: 20 41 20}}}
routes: {from: ":1", to: n})";
  for (const auto& config : {load(text), load(printed(text))}) {
    EXPECT_EQ(config.networks.at(0).health.send, "PING\r\n");
    EXPECT_EQ(config.networks.at(0).health.expect, " A ");
  }
}

TEST(Forms, ABlockOfTextIsNotProofread) {
  const std::string text = R"(
networks:
  n:
    hosts: !!str h:1
    health:
      send: |  # SIP
        OPTIONS sip:[::1]:5060 "a

        // b
routes: {from: ":1", to: n}
)";
  EXPECT_EQ(load(text).networks.at(0).health.send, "OPTIONS sip:[::1]:5060 \"a\n\n// b\n");
  EXPECT_THAT(problems_in(text + "admin: [::1]:53"), only("11:8", "put it in quotes"));
}

TEST(Forms, WhatIsAmbiguousGetsItsCauseAndItsMend) {
  const std::string route = kOneRoute;
  EXPECT_THAT(problems_in("routes:\n\t- {from: ':1', to: 'h:1'}"),
              only("2:1", "a tab in the indentation, which YAML does not allow; indent with spaces"));
  EXPECT_THAT(problems_in(route + "admin: [::1]:53"), only("4:8", "put it in quotes: \"[::1]:53\""));
  EXPECT_THAT(problems_in("name: the '90s\nroutes: {from: ':1', to: [[::1]:53]}"),
              only("2:27", "quotes: \"[::1]:53\""));
  EXPECT_THAT(problems_in(route + "name: \u201cedge\u201d"),
              only("4:7", "a curly quote, which YAML reads as a letter; replace it with a straight quote"));
  EXPECT_THAT(problems_in(route + "name:\u00a0edge"), only("4:6", "a non-breaking space"));
  EXPECT_THAT(problems_in("routes:\n  \u2013 from: ':1'"), only("2:3", "replace it with a hyphen"));
  EXPECT_THAT(problems_in(route + "    idle: 60"), only("4:11", "'60' has no unit; write 60s"));
  EXPECT_THAT(problems_in(route + "admin: 127.0.0.1:053"), only("4:8", "read as octal; write 53"));
  EXPECT_THAT(problems_in(route + "---\n" + route), only("4:1", "a second YAML document starts here"));
  EXPECT_THAT(problems_in("```yaml\n" + route), only("1:1", "a Markdown code fence"));
  EXPECT_THAT(problems_in("{\n  // DNS\n}"), only("2:3", "start the line with '#'"));
  EXPECT_THAT(problems_in(route + "log:\n  level:debug"), only("5:3", "a space after each colon"));
  EXPECT_THAT(problems_in(route + "name: caf\xe9"), only("4:7", "bytes of UTF-8"));
  for (const char* empty : {"", "\n\n", "# nothing\n", "---\n", "\xef\xbb\xbf", "\xff\xfe"}) {
    EXPECT_THAT(problems_in(empty), only("1:1", "the file is empty; the smallest config is"));
  }
}

TEST(Forms, WhatIsNotYamlIsRefusedWithAPosition) {
  EXPECT_THAT(problems_in("a: 1\nb: \x01"), only("2:4", "control character 0x01"));
  EXPECT_THAT(problems_in("\xff\xfe" + widened("a:\nb", 2, false) + "x"), only("2:2", "not valid UTF-16LE"));
  EXPECT_THAT(problems_in("a: 1\nb: *gone"), only("2:4", "not valid YAML"));
  EXPECT_THAT(problems_in("? [a]\n: 1"), Contains(HasSubstr("f:1:3: a key must be a word")));
  EXPECT_THAT(problems_in(kOneRoute + std::string("<<: 1")), only("4:5", "'<<' merges a map"));
  EXPECT_THAT(problems_in(kOneRoute + std::string(R"(name: "a\0b")")), only("4:7", R"('a\x00b' cannot be a name)"));
}

}  // namespace
}  // namespace mesagate::test
