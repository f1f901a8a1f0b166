#include "tests/support/loopback.hpp"

namespace mesagate::test {
namespace {

class BatchIo : public testing::Test {
 protected:
  /// Sends datagrams of these sizes, each filled with its own letter.
  BatchWriter::Result write(const std::vector<std::size_t>& sizes) {
    texts_.clear();
    for (const std::size_t size : sizes) texts_.emplace_back(size, static_cast<char>('a' + texts_.size() % 26));
    std::vector<TxDatagram> messages;
    for (const std::string& text : texts_) messages.push_back({.to = &to_.address, .payload = bytes_of(text)});
    return writer_.write(from_.socket, abilities_, messages);
  }

  bool would_be_train(std::size_t size, const Address& to) {
    const Blob payload(size);
    return writer_.fit_one_call(from_.socket, std::vector<TxDatagram>(2, {.to = &to, .payload = payload}));
  }

  void expect_all_arrive() {
    for (const std::string& text : texts_) ASSERT_EQ(to_.receive(), text);
  }

  Loopback from_;
  Loopback to_;
  BatchWriter writer_;
  SocketAbilities abilities_;
  std::vector<std::string> texts_;
};

TEST_F(BatchIo, EqualSizesTravelAsOneTrainThatMayEndShort) {
  to_.socket.accept_trains();
  ASSERT_EQ(write({100, 100, 100, 40, 40}).sent, 5U);
  EXPECT_EQ(to_.receive().size(), 340U);
  EXPECT_EQ(to_.last.segment, 100U);
  EXPECT_EQ(to_.last.count(), 4U);
  EXPECT_EQ(to_.receive(), texts_[4]);
}

TEST_F(BatchIo, KeepsBoundariesAcrossEveryLimit) {
  std::vector<std::size_t> sizes{0, 0, 5, 0, 65507, 40000, 40000, 1};
  sizes.insert(sizes.end(), 150, 7);
  ASSERT_EQ(write(sizes).sent, sizes.size());
  expect_all_arrive();
}

TEST_F(BatchIo, SendsSinglyWhenTheKernelRefusesATrain) {
  ASSERT_EQ(from_.socket.set(SOL_SOCKET, SO_NO_CHECK, 1), 0);  // trains need checksums
  const auto result = write({500, 500, 500, 9, 9});
  EXPECT_EQ(result.sent, 5U);
  EXPECT_EQ(result.error, 0);
  expect_all_arrive();
}

TEST_F(BatchIo, ARefusedTrainLimitsOnlyItsDestinationAndItsSize) {
  ASSERT_EQ(from_.socket.set(SOL_SOCKET, SO_NO_CHECK, 1), 0);
  ASSERT_EQ(write({500, 500}).sent, 2U);
  EXPECT_FALSE(would_be_train(500, to_.address));
  EXPECT_TRUE(would_be_train(499, to_.address));
  EXPECT_TRUE(would_be_train(500, at("127.0.0.2:9")));
}

TEST_F(BatchIo, SendsNoTrainIfTheyAreNotAllowed) {
  to_.socket.accept_trains();
  writer_.allow_trains(false);
  ASSERT_EQ(write({100, 100, 100}).sent, 3U);
  expect_all_arrive();
  EXPECT_FALSE(would_be_train(100, to_.address));
}

TEST(TrainLimits, ExpireAndAreBounded) {
  TrainLimits limits;
  const TrainLimits::TimePoint start{1h};
  limits.learn(ip("192.0.2.1"), 1200, start);
  limits.learn(ip("192.0.2.2"), 0, start + 30s);
  limits.advance(start + TrainLimits::kLifetime);
  EXPECT_EQ(limits.largest_segment(ip("192.0.2.1")), UINT16_MAX);
  EXPECT_EQ(limits.largest_segment(ip("192.0.2.2")), 0);

  const auto numbered = [](std::uint32_t number) { return Ip::from(in_addr{number}); };
  for (std::uint32_t number = 0; number < 5000; ++number) limits.learn(numbered(number), 1200, start + 1h);
  std::size_t remembered = 0;
  for (std::uint32_t number = 0; number < 10000; ++number)
    remembered += limits.largest_segment(numbered(number)) == 1200 ? 1U : 0U;
  EXPECT_GT(remembered, TrainLimits::kDestinations / 2);
  EXPECT_LE(remembered, TrainLimits::kDestinations);
  limits.advance(start + 2h);
  EXPECT_TRUE(limits.empty());
}

TEST_F(BatchIo, AFailureThatIsNotTheTrainsFaultLeavesTrainsOn) {
  to_.address.port = 0;
  const auto result = write({500, 500});
  EXPECT_EQ(result.sent, 0U);
  EXPECT_EQ(result.error, EINVAL);
  EXPECT_TRUE(would_be_train(500, to_.address));
}

TEST_F(BatchIo, NamesTheMessageThatFailed) {
  const auto result = write({10, 65508, 10});
  EXPECT_EQ(result.sent, 1U);
  EXPECT_EQ(result.error, EMSGSIZE);
}

TEST_F(BatchIo, APendingIcmpErrorCostsNoDatagram) {
  ASSERT_EQ(from_.socket.connect(to_.address), 0);
  abilities_.connected = true;
  ASSERT_EQ(to_.socket.connect(at("127.0.0.2:1")), 0);  // now it refuses ours
  ASSERT_EQ(write({1}).sent, 1U);
  pollfd failed{from_.socket.fd(), 0, 0};
  ASSERT_EQ(::poll(&failed, 1, static_cast<int>(kPatience / 1ms)), 1);
  ASSERT_EQ(to_.socket.connect(from_.address), 0);
  ASSERT_EQ(write({2}).sent, 1U);
  expect_all_arrive();
}

}  // namespace
}  // namespace mesagate::test
