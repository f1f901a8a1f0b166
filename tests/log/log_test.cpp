#include <gmock/gmock.h>

#include <nlohmann/json.hpp>

#include "log/text.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::test {
namespace {

using testing::EndsWith;
using testing::HasSubstr;

TEST(Printable, EscapesWhatIsNotText) {
  EXPECT_EQ(printable("Zürich \U0001F600"), "Zürich \U0001F600");
  EXPECT_EQ(printable("a\nb\x1b[0m\x7f"), "a\\x0ab\\x1b[0m\\x7f");
  EXPECT_EQ(printable("\xfc \xc2\x9b \xe0\x80\x80 \xed\xa0\x80 \xe2\x82"),
            "\\xfc \\xc2\\x9b \\xe0\\x80\\x80 \\xed\\xa0\\x80 \\xe2\\x82");
  EXPECT_TRUE(is_plain_text("größe"));
  EXPECT_FALSE(is_plain_text("tab\there"));
}

TEST(Log, KeepsAMessageOnOneLineAndObeysItsLevel) {
  KeptLog kept;
  kept.log.debug("hidden");
  kept.log.info("peer {}", "a\nerror: forged");
  EXPECT_THAT(kept.text(), EndsWith(" info: peer a\\x0aerror: forged\n"));
  EXPECT_EQ(kept.text().find("hidden"), std::string::npos);
}

TEST(Log, WritesValidJsonWhateverTheText) {
  KeptLog kept;
  kept.log.configure({.format = LogFormat::json});
  kept.log.error("{}", "\"quoted\" \\ \xff");
  const auto line = nlohmann::json::parse(kept.text());
  EXPECT_EQ(line["level"], "error");
  EXPECT_EQ(line["message"], "\"quoted\" \\ \\xff");
}

TEST(Log, ThrottlesEachWarningOnItsOwn) {
  KeptLog kept;
  for (int count = 0; count < 1000; ++count) kept.log.warn("again {}", count);
  kept.log.warn("another");
  const std::string text = kept.text();
  EXPECT_THAT(text, HasSubstr("again 9\n"));
  EXPECT_THAT(text, HasSubstr("another"));
  EXPECT_LT(std::count(text.begin(), text.end(), '\n'), 50);
}

TEST(Log, ABlockedOutputStallsNobodyAndTheLossIsReported) {
  struct Pipe {
    bool blocked = true;
    std::string text;
    Condition opened;
  };
  const auto pipe = std::make_shared<Monitor<Pipe>>("pipe");
  Log log([pipe](std::string_view line) {
    auto in = pipe->enter();
    while (in->blocked) in.wait(in->opened);
    in->text += line;
  });
  for (int count = 0; count < 5000; ++count) log.info("line {}", count);
  EXPECT_FALSE(log.flush());
  {
    auto in = pipe->enter();
    in->blocked = false;
    in.notify(in->opened);
  }
  EXPECT_TRUE(eventually([&] { return pipe->enter()->text.find("log lines were left out") != std::string::npos; }));
}

}  // namespace
}  // namespace mesagate::test
