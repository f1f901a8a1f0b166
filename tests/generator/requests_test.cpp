#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <set>
#include <sstream>

#include "generator/capture/flow_table.hpp"
#include "generator/capture/frame.hpp"
#include "generator/dns/query_list.hpp"
#include "generator/dns/query_tracker.hpp"
#include "generator/port_pool.hpp"

namespace mesagate::test {
namespace {

using namespace generator;
using namespace std::chrono_literals;
using namespace std::string_literals;

std::vector<Blob> list_of(const std::string& text) {
  std::istringstream list(text);
  return read_query_list(list);
}

Blob query_of(const std::string& labels, std::uint16_t type) {
  return dns::make_query(0, bytes_of(labels + '\0'), type);
}

TEST(QueryList, ReadsWhatEditorsAndPeopleWrite) {
  EXPECT_THAT(list_of("\xef\xbb\xbf; names\r\n\r\n  Www.test.\taaaa \r\n# more\n. NS;root\nx TYPE65280 # private"),
              testing::ElementsAre(query_of("\3Www\4test", 28), query_of("", 2), query_of("\1x", 65280)));
  EXPECT_THAT(list_of(R"(a\.b\ c\;\065.d ANY)"), testing::ElementsAre(query_of("\7a.b c;A\1d", 255)));
}

TEST(QueryList, NamesTheLineThatIsBad) {
  for (const std::string& line :
       {"x"s, "x IN A"s, "x AAA"s, "x TYPE"s, "x TYPE65536"s, "a..b A"s, "x\\256 A"s, "x A\\"s, "x\0 A"s, "; x\ry A"s,
        std::string(64, 'x') + " A", std::string(5000, ' ')}) {
    EXPECT_THAT([&] { list_of("ok A\n\n" + line + "\nok A\n"); },
                testing::ThrowsMessage<ParseError>(testing::StartsWith("line 3: ")))
        << line;
  }
  EXPECT_THROW(list_of("; nothing\n"), ParseError);
}

struct QueryTrackerTest : testing::Test {
  /// Returns the answer that the query will get.
  Blob ask(std::uint32_t flow, Duration at = {}) {
    Blob message = query_of("\4test", 1);
    tracker.expect(flow, message, start + at, start + at);
    message[2] |= 0x80U;
    return message;
  }

  const Clock::time_point start{1h};
  Load load;
  DeliveryStats stats;
  DnsStats answers;
  QueryTracker tracker{load, stats, answers};
};

TEST_F(QueryTrackerTest, TimesEachQueryByItselfAndTakesNoLateAnswer) {
  tracker.add_flow(16);
  const Blob slow = ask(0);
  const Blob quick = ask(0, 10ms);
  tracker.count(0, quick, start + 13ms);
  EXPECT_EQ(stats.latency.mean(), 3ms);
  EXPECT_EQ(tracker.give_up_overdue(start + 999ms), std::nullopt);
  EXPECT_EQ(tracker.give_up_overdue(start + 1s), 0U);
  tracker.count(0, slow, start + 2s);
  EXPECT_EQ(stats.received, 1U);
  EXPECT_EQ(answers.late, 1U);
  EXPECT_EQ(tracker.pending(0), 0U);
}

TEST_F(QueryTrackerTest, TakesNoAnswerOnAnotherFlow) {
  tracker.add_flow(16);
  tracker.add_flow(16);
  tracker.count(1, ask(0), start);
  EXPECT_EQ(answers.unmatched, 1U);
  EXPECT_EQ(tracker.pending(0), 1U);
}

TEST_F(QueryTrackerTest, KeepsTheIdOfAnOpenQueryWhileTheOthersGoRound) {
  tracker.add_flow(100000);
  const Blob slow = ask(0);
  for (int count = 0; count < 70000; ++count) {
    const Blob answer = ask(0);
    ASSERT_NE(dns::id_of(answer), dns::id_of(slow));
    tracker.count(0, answer, start);
  }
  tracker.count(0, slow, start);
  EXPECT_EQ(stats.received, 70001U);
}

TEST_F(QueryTrackerTest, GivesAQueryUpWhenAllIdsAreInUse) {
  tracker.add_flow(4);
  std::set<std::uint16_t> ids;
  for (int count = 0; count < 6; ++count) ids.insert(dns::id_of(ask(0)));
  EXPECT_EQ(ids.size(), 4U);
  EXPECT_EQ(tracker.pending(0), 4U);
  EXPECT_EQ(answers.out_of_ids, 2U);
}

TEST(PortPool, GrowsOnlyWhenNoFlowIsFree) {
  const Clock::time_point start{1h};
  PortPool pool(3);
  EXPECT_EQ(pool.take(start + 1s), 0U);
  EXPECT_EQ(pool.take(start + 2s), 1U);
  pool.release(0);
  pool.release(0);
  EXPECT_EQ(pool.take(start + 3s), 0U);
  EXPECT_EQ(pool.take(start + 4s), 2U);
  EXPECT_EQ(pool.room(), 0U);
  EXPECT_EQ(pool.overdue(start + 1s), std::nullopt);
  EXPECT_EQ(pool.overdue(start + 2s), 1U);
}

TEST(FlowTable, GivesANewFlowTheNumberOfTheOneSilentForLongest) {
  FlowTable table(2);
  const auto find = [&](std::uint16_t port) {
    const auto [number, is_new] = table.find_or_add({.port = port}, {});
    return std::pair<int, bool>(number, is_new);
  };
  EXPECT_EQ(find(1), std::pair(0, true));
  EXPECT_EQ(find(2), std::pair(1, true));
  EXPECT_EQ(find(1), std::pair(0, false));
  EXPECT_EQ(find(3), std::pair(1, true));
  EXPECT_FALSE(table.contains({.port = 2}, {}));
}

Blob packet_of(std::string_view hex) {
  const std::string bytes = decode_hex(hex).value_or("");
  return {bytes.begin(), bytes.end()};
}

TEST(CapturedFrame, IsReadPastOptionsAndNeverInPart) {
  const std::string udp = "03e80035000a00006869";
  const std::string ipv4_with_options = "460000220000400040110000c0000201c000020201010100";
  const std::string ipv6_with_options = "6000000000120040" + std::string(64, '2') + "1100010400000000";
  for (const Blob& packet : {packet_of(ipv4_with_options + udp), packet_of(ipv6_with_options + udp)}) {
    const Frame frame = decode_frame(LinkType::raw, packet);
    EXPECT_EQ(text_of(frame.payload), "hi");
    EXPECT_EQ(frame.destination.port, 53);
    for (std::size_t size = 0; size < packet.size(); ++size)
      EXPECT_EQ(decode_frame(LinkType::raw, Bytes(packet).first(size)).kind, Frame::Kind::truncated) << size;
  }
  const Blob fragment = packet_of("6000000000122c40" + std::string(64, '2') + "1100000100000007" + udp);
  EXPECT_EQ(decode_frame(LinkType::raw, fragment).kind, Frame::Kind::fragment);
}

}  // namespace
}  // namespace mesagate::test
