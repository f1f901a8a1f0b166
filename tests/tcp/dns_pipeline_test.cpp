// DNS over TCP, on a virtual clock. The tests play the client and the hosts.
#include <gmock/gmock.h>

#include "config/load.hpp"
#include "router/router.hpp"
#include "tcp/dns/pipeline.hpp"
#include "tests/support/fixtures.hpp"

namespace mesagate::tcp {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;
using UpstreamId = Pipeline::UpstreamId;

constexpr std::uint16_t kAxfr = dns::Query::kAxfr;
constexpr std::uint16_t kIxfr = dns::Query::kIxfr;
constexpr std::uint8_t kRefused = 5;
/// In a list of serials, a record that is no SOA.
constexpr std::uint32_t kOther = 0;

Blob query_for(std::uint16_t id, std::string_view name = "a.test", std::uint16_t type = 1) {
  return dns::make_query(id, dns::encode_name(name).value_or(Blob()), type);
}

Blob update_of(std::uint16_t id) {
  Blob message = query_for(id, "test", 6);
  message[2] = 5 << 3;
  return message;
}

/// Adds records to a section, whose count is at this place in the header.
Blob with_records(Blob message, const std::vector<std::uint32_t>& serials, std::size_t count_at = 7) {
  WireBuilder out{{}, std::move(message)};
  out.bytes.at(count_at) = static_cast<std::uint8_t>(serials.size());
  for (const std::uint32_t serial : serials) {
    out.put_bytes(Blob{0, 0, static_cast<std::uint8_t>(serial == kOther ? 16 : 6), 0, 1, 0, 0, 0, 0, 0, 22, 0, 0});
    out.put(serial);
    out.put_bytes(Blob(16));
  }
  return out.bytes;
}

Blob answer_to(Blob query, std::uint8_t rcode = 0, std::size_t padding = 0) {
  query.at(2) |= 0x80U;
  query.at(3) = rcode;
  query.resize(query.size() + padding);
  return query;
}

/// A later message of a transfer, which has no question.
Blob part_with(const std::vector<std::uint32_t>& serials, std::size_t padding = 0) {
  Blob message = with_records(answer_to(Blob(dns::kHeaderBytes)), serials);
  message.resize(message.size() + padding);
  return message;
}

Blob framed(const Blob& message) {
  StreamBuffer buffer;
  buffer.append_message(message);
  return {buffer.bytes().begin(), buffer.bytes().end()};
}

std::vector<Blob> messages_in(Bytes bytes) {
  StreamBuffer buffer;
  buffer.append(bytes);
  std::vector<Blob> messages;
  while (const auto message = buffer.first_message()) {
    messages.emplace_back(message->begin(), message->end());
    buffer.remove_message(*message);
  }
  return messages;
}

/// How many of these messages make up the answer, or 0 if it wants more.
std::size_t transfer_length(const Blob& query, const std::vector<std::vector<std::uint32_t>>& messages) {
  auto transfer = ZoneTransfer::begin(dns::read_query(query).value_or(dns::Query{}), part_with(messages.front()));
  if (!transfer) return 1;
  for (std::size_t count = 2; count <= messages.size(); ++count) {
    if (!transfer->continues_after(part_with(messages[count - 1]))) return count;
  }
  return 0;
}

TEST(ZoneTransfer, AWholeZoneEndsWithItsSecondSoa) {
  const Blob query = query_for(1, "test", kAxfr);
  EXPECT_EQ(transfer_length(query, {{7, kOther, 7}}), 1U);
  EXPECT_EQ(transfer_length(query, {{7}, {kOther}, {}, {kOther, 7}}), 4U);
  EXPECT_EQ(transfer_length(query, {{7, kOther}, {kOther}}), 0U);
  EXPECT_EQ(transfer_length(query, {{kOther, 7}}), 1U);
  EXPECT_EQ(transfer_length(query_for(1, "test", 6), {{7}}), 1U);
}

TEST(ZoneTransfer, ChangesEndWithTheNewestSoaInThePlaceOfAnOldOne) {
  const auto since = [](std::uint32_t serial) { return with_records(query_for(1, "test", kIxfr), {serial}, 9); };
  EXPECT_EQ(transfer_length(since(5), {{7}, {5, kOther}, {6, 6}, {7, kOther}, {7}}), 5U);
  EXPECT_EQ(transfer_length(since(5), {{7, kOther}, {7}}), 2U);
  EXPECT_EQ(transfer_length(since(7), {{7}}), 1U);
  EXPECT_EQ(transfer_length(since(8), {{7}}), 1U);
  EXPECT_EQ(transfer_length(since(8), {{7, kOther}, {7}}), 2U);
  EXPECT_EQ(transfer_length(since(UINT32_MAX), {{7}}), 0U);
}

TEST(ZoneTransfer, AnErrorEndsIt) {
  ZoneTransfer transfer{.serial = 7, .soa_records = 1};
  EXPECT_FALSE(transfer.continues_after(answer_to(part_with({}), 2)));
}

class DnsPipeline : public testing::Test {
 protected:
  /// The hosts have the ports 1 to `hosts`, and take turns.
  void begin(int hosts = 2, const std::string& settings = "") {
    std::string list;
    for (int port = 1; port <= hosts; ++port) list += fmt::format("'127.0.0.1:{}',", port);
    const std::string text = fmt::format(
        "{{interfaces: {{in: {{listen: '127.0.0.1:53'}}}}, networks: {{pool: {{hosts: [{}], balance: round-robin}}}}, "
        "routes: [{{from: in, to: pool, protocol: dns, idle: 10s, {}}}]}}",
        list, settings);
    router_.install(std::make_shared<config::Config>(config::load_text(text, "test", {})), {{"in", {}}}, {});
    route_ = *router_.table().enter()->routes().match(flow_, {}, {});
    pipeline = std::make_unique<Pipeline>(router_, events_, flow_, route_, now);
  }

  void ask(const Blob& message) {
    pipeline->receive(framed(message));
    pipeline->advance(now);
  }
  /// What has been written to this upstream since the last call.
  std::vector<Blob> asked_of(UpstreamId id) {
    const StreamBuffer& output = pipeline->upstreams().at(id).output;
    std::vector<Blob> messages = messages_in(output.bytes());
    pipeline->note_sent_to(id, output.size());
    return messages;
  }
  void reply(UpstreamId id, const Blob& message) {
    pipeline->receive_from(id, framed(message), now);
    pipeline->advance(now);
  }
  void answer_all(UpstreamId id, std::uint8_t rcode = 0, std::size_t padding = 0) {
    for (const Blob& query : asked_of(id)) reply(id, answer_to(query, rcode, padding));
  }
  void close(UpstreamId id) {
    pipeline->note_closed(id, now);
    pipeline->advance(now);
  }
  /// What has been written to the client since the last call.
  std::vector<Blob> answers() {
    std::vector<Blob> messages = messages_in(pipeline->unsent());
    if (!messages.empty()) pipeline->note_sent(pipeline->unsent().size(), now);
    pipeline->advance(now);
    return messages;
  }
  void pass(Duration time) {
    const Clock::time_point end = now + time;
    while (!pipeline->is_over() && pipeline->next_due() <= end) pipeline->advance(now = pipeline->next_due());
    now = end;
  }
  /// The upstreams get the ids from 0 on, in their order.
  void upgrade(const std::vector<UpstreamId>& connected) {
    std::vector<HostChoice> hosts;
    hosts.reserve(connected.size());
    for (const UpstreamId id : connected) hosts.push_back({nullptr, pipeline->upstreams().at(id).host.address});
    const Blob state = pipeline->save(connected);
    EXPECT_FALSE(
        Pipeline(router_, events_, flow_, route_, now).restore(Bytes(state).first(state.size() - 1), hosts, now));
    pipeline = std::make_unique<Pipeline>(router_, events_, flow_, route_, now);
    ASSERT_TRUE(pipeline->restore(state, hosts, now));
    pipeline->advance(now);
  }

  [[nodiscard]] std::string ending() const {
    const auto& found = pipeline->ending();
    return found ? fmt::format("{}{}", kEventCounters.at(found->reason.index).name, found->with_reset ? "!" : "") : "";
  }
  [[nodiscard]] std::uint16_t port_of(UpstreamId id) const { return pipeline->upstreams().at(id).host.address.port; }
  std::uint64_t count(EventName event) { return events_.enter()->of(event); }

 private:
  test::KeptLog log_;
  Router router_{log_.log, {}};
  Monitor<EventCounts> events_{"events"};
  Flow flow_{.client = test::at("192.0.2.1:1000"), .local = test::at("127.0.0.1:53")};
  RouteMatcher::Entry route_;

 protected:
  Clock::time_point now = Clock::now();
  std::unique_ptr<Pipeline> pipeline;
};

TEST_F(DnsPipeline, AnswersGoBackAsTheyComeAndEqualIdsAreNotConfused) {
  begin(1);
  ask(query_for(7, "One.test"));
  ask(query_for(7, "oNE.test"));
  const std::vector<Blob> asked = asked_of(0);
  reply(0, answer_to(query_for(dns::id_of(asked.at(1)), "two.test")));
  reply(0, answer_to(query_for(dns::id_of(asked.at(1)), "one.test"), 3));
  reply(0, answer_to(asked.at(1)));
  reply(0, answer_to(asked.at(0)));
  EXPECT_THAT(answers(), ElementsAre(answer_to(query_for(7, "oNE.test"), 3), answer_to(query_for(7, "One.test"))));
  EXPECT_EQ(count("tcp.queries.answered"), 2U);
}

TEST_F(DnsPipeline, ASlowHostsQueryGoesToAnotherAndIsAnsweredOnce) {
  begin();
  ask(query_for(1));
  pass(300ms);
  answer_all(1);
  answer_all(0);
  EXPECT_THAT(answers(), ElementsAre(answer_to(query_for(1))));
}

TEST_F(DnsPipeline, AHungHostIsStillWatchedAfterTheClientHasItsAnswerAndHasLeft) {
  begin();
  ask(query_for(1));
  const auto hung = pipeline->upstreams().at(0).host.state;
  pipeline->note_end_of_input();
  pass(300ms);
  EXPECT_EQ(ending(), "");
  answer_all(1);
  EXPECT_THAT(answers(), SizeIs(1));
  EXPECT_EQ(ending(), "tcp.ended.closed");
  EXPECT_FALSE(pipeline->is_over());
  pass(2s);
  EXPECT_TRUE(pipeline->is_over());
  EXPECT_EQ(hung->faults(Fault::silent), 1U);
}

TEST_F(DnsPipeline, ARefusalIsDeliveredOnlyIfTheOtherHostAgrees) {
  begin();
  ask(query_for(1));
  answer_all(0, kRefused);
  answer_all(1);
  ask(query_for(2));
  for (const UpstreamId id : {0U, 1U, 0U}) answer_all(id, kRefused);
  EXPECT_THAT(answers(), ElementsAre(answer_to(query_for(1)), answer_to(query_for(2), kRefused)));
}

TEST_F(DnsPipeline, AHostThatClosesAfterEachAnswerIsAskedUntilAllAreAnswered) {
  begin(1);
  for (std::uint16_t id = 0; id < 10; ++id) ask(query_for(id));
  for (UpstreamId id = 0; id < 10; ++id) {
    reply(id, answer_to(asked_of(id).at(0)));
    close(id);
  }
  EXPECT_THAT(answers(), SizeIs(10));
}

TEST_F(DnsPipeline, AnUpdateGoesOnOnlyWhileNoHostCanHaveGotIt) {
  begin();
  ask(update_of(9));
  pass(1s);
  ASSERT_THAT(pipeline->upstreams(), SizeIs(1));
  close(0);
  EXPECT_EQ(port_of(1), 2);
  EXPECT_THAT(asked_of(1), ElementsAre(update_of(9)));
  pass(1s);
  close(1);
  EXPECT_THAT(pipeline->upstreams(), IsEmpty());
  EXPECT_EQ(ending(), "tcp.ended.unanswered");
}

TEST_F(DnsPipeline, ALateAnswerIsAwaitedLongerThanOverUdpButNotForEver) {
  begin(1);
  ask(query_for(1));
  ask(query_for(2));
  pass(20s);
  reply(0, answer_to(asked_of(0).at(1)));
  EXPECT_THAT(answers(), ElementsAre(answer_to(query_for(2))));
  pass(10s);
  EXPECT_EQ(ending(), "tcp.ended.unanswered");
  EXPECT_EQ(count("tcp.queries.unanswered"), 1U);
}

TEST_F(DnsPipeline, AQueryOnWhichAHostHangsUpLateStartsAfreshOnce) {
  begin(1);
  ask(query_for(1));
  for (UpstreamId id = 0; id < 2; ++id) {
    ASSERT_TRUE(pipeline->upstreams().contains(id));
    EXPECT_THAT(asked_of(id), SizeIs(1));
    pass(6s);
    close(id);
  }
  EXPECT_EQ(ending(), "tcp.ended.unanswered");
}

TEST_F(DnsPipeline, ATransferComesFromOneHostAndPausesForTheClient) {
  begin();
  const Blob query = query_for(5, "test", kAxfr);
  ask(query);
  pass(300ms);
  reply(1, with_records(answer_to(query), {8}));
  reply(0, with_records(answer_to(query), {7}));
  EXPECT_FALSE(pipeline->upstreams().contains(0));
  EXPECT_THAT(answers(), ElementsAre(with_records(answer_to(query), {8})));

  for (int part = 0; part < 2; ++part) reply(1, part_with({kOther}, 40'000));
  EXPECT_FALSE(pipeline->wants_input_from(1));
  pipeline->note_end_of_input();
  pass(20s);
  EXPECT_THAT(answers(), SizeIs(2));
  EXPECT_TRUE(pipeline->wants_input_from(1));
  reply(1, part_with({8}));
  EXPECT_THAT(answers(), ElementsAre(part_with({8})));
  EXPECT_EQ(ending(), "tcp.ended.closed");
}

TEST_F(DnsPipeline, ATransferThatIsCutOrStandsStillResetsTheClient) {
  for (const bool is_cut : {true, false}) {
    begin();
    ask(query_for(5, "test", kAxfr));
    reply(0, with_records(answer_to(asked_of(0).at(0)), {7}));
    answers();
    is_cut ? close(0) : pass(Pipeline::kPatience);
    EXPECT_EQ(ending(), is_cut ? "tcp.ended.transfer_cut!" : "tcp.ended.stalled!");
  }
}

TEST_F(DnsPipeline, QueriesBeyondTheBoundsWait) {
  begin(1);
  for (std::uint16_t id = 0; id <= Pipeline::kMostQueries; ++id) ask(query_for(id));
  EXPECT_FALSE(pipeline->wants_input());
  answer_all(0);
  EXPECT_THAT(answers(), SizeIs(Pipeline::kMostQueries));
  EXPECT_THAT(asked_of(0), SizeIs(1));

  for (std::uint16_t id = 0; id <= Pipeline::kMostDedicated; ++id) ask(update_of(id));
  EXPECT_FALSE(pipeline->wants_input());
  reply(1, answer_to(update_of(0)));
  EXPECT_TRUE(pipeline->wants_input());
  EXPECT_THAT(pipeline->upstreams(), SizeIs(1 + Pipeline::kMostDedicated));
}

TEST_F(DnsPipeline, LargeAnswersForAClientThatDoesNotReadAreFetchedAgainLater) {
  begin(1);
  for (std::uint16_t id = 0; id < 20; ++id) ask(query_for(id));
  answer_all(0, 0, 60'000);
  EXPECT_LT(pipeline->unsent().size(), Pipeline::kMostUnsent + 65'537);
  EXPECT_THAT(asked_of(0), IsEmpty());
  std::vector<std::uint16_t> ids;
  for (int round = 0; round < 20; ++round) {
    for (const Blob& answer : answers()) ids.push_back(dns::id_of(answer));
    answer_all(0, 0, 60'000);
  }
  EXPECT_THAT(ids, SizeIs(20));
  EXPECT_THAT(std::set(ids.begin(), ids.end()), SizeIs(20));
}

TEST_F(DnsPipeline, QueriesOverTheRateLimitWaitForTheirTurn) {
  begin(1, "rate_limit: 2/s");
  for (std::uint16_t id = 0; id < 5; ++id) ask(query_for(id));
  EXPECT_THAT(asked_of(0), SizeIs(3));  // the first was counted when the connection was accepted
  pass(500ms);
  EXPECT_THAT(asked_of(0), SizeIs(1));
  EXPECT_EQ(count("tcp_queries_delayed"), 2U);
}

TEST_F(DnsPipeline, PartOfAMessageDoesNotKeepAConnectionFromBeingIdle) {
  begin();
  pass(9s);
  ask(query_for(1));
  answer_all(0);
  answers();
  for (int second = 0; second < 10; ++second) {
    EXPECT_EQ(ending(), "");
    EXPECT_THAT(pipeline->upstreams(), SizeIs(second < 2 ? 1 : 0));
    pipeline->receive(Blob{1});
    pass(1s);
  }
  EXPECT_EQ(ending(), "tcp.ended.idle");
}

TEST_F(DnsPipeline, WhatIsNotAQueryEndsItOnceEarlierQueriesAreAnswered) {
  begin();
  ask(query_for(1));
  ask(answer_to(query_for(2)));
  EXPECT_FALSE(pipeline->wants_input());
  answer_all(0);
  EXPECT_THAT(answers(), SizeIs(1));
  EXPECT_EQ(ending(), "tcp.ended.not_a_query");
}

TEST_F(DnsPipeline, AnUpgradeKeepsTransfersAndUpdatesAndAsksOtherQueriesAgain) {
  begin(1);
  const Blob last_part = framed(part_with({7}));
  const Blob last_query = framed(query_for(4));
  ask(query_for(1));
  ask(query_for(2, "test", kAxfr));
  ask(update_of(3));
  const Blob first_part = with_records(answer_to(asked_of(1).at(0)), {7});
  reply(1, first_part);
  asked_of(2);
  pipeline->receive_from(1, Bytes(last_part).first(5), now);
  pipeline->receive(Bytes(last_query).first(1));

  upgrade({0, 1, 2});
  EXPECT_FALSE(pipeline->upstreams().contains(0));
  EXPECT_THAT(asked_of(2), IsEmpty());
  pipeline->receive_from(1, Bytes(last_part).subspan(5), now);
  pipeline->receive(Bytes(last_query).subspan(1));
  reply(2, answer_to(update_of(3)));
  answer_all(3);
  EXPECT_THAT(answers(), ElementsAre(first_part, part_with({7}), answer_to(update_of(3)), answer_to(query_for(1)),
                                     answer_to(query_for(4))));
  EXPECT_THAT(pipeline->upstreams(), SizeIs(1));
}

}  // namespace
}  // namespace mesagate::tcp
