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
  EXPECT_GE(log.lines_dropped(), 5000U - 1025U);
}

TEST(Log, LinesThatCannotBeWrittenAreCountedAndReportedOnceThereIsRoom) {
  struct Disk {
    int room = 0;  // in lines
    int refusals = 0;
    std::string text;
  };
  const auto disk = std::make_shared<Monitor<Disk>>("disk");
  Log log([disk](std::string_view line) {
    auto in = disk->enter();
    if (in->room == 0) {
      ++in->refusals;
      throw std::system_error(std::make_error_code(std::errc::no_space_on_device));
    }
    --in->room;
    in->text += line;
  });
  const auto write_with_room = [&](int room) {
    disk->enter()->room = room;
    log.info("room for {}", room);
    ASSERT_TRUE(eventually([&] { return log.flush(); }));
  };
  log.session_line([] { return "session"; });
  write_with_room(0);
  write_with_room(0);
  write_with_room(1);  // the report of the loss is refused, and is not itself a lost line
  write_with_room(2);
  EXPECT_EQ(log.lines_dropped(), 2U);
  EXPECT_EQ(log.session_lines_dropped(), 1U);
  EXPECT_EQ(disk->enter()->refusals, 4);
  EXPECT_THAT(disk->enter()->text, HasSubstr(" 2 log lines were left out"));
}

TEST(Log, ASlowOutputStillGetsTheLastLine) {
  const auto last = std::make_shared<Monitor<std::string>>("last line");
  {
    Log log([last](std::string_view line) {
      std::this_thread::sleep_for(20ms);
      *last->enter() = line;
    });
    for (int count = 1; count <= 20; ++count) log.info("line {}", count);
  }
  EXPECT_THAT(*last->enter(), EndsWith("line 20\n"));
}

}  // namespace
}  // namespace mesagate::test
