// `protect` between two gateways, over a simulated path on a virtual clock.
#include <gtest/gtest.h>

#include <cmath>
#include <map>
#include <random>

#include "drivers/link/protect/receiver.hpp"
#include "drivers/link/protect/sender.hpp"

namespace mesagate::link::protect {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kIpAndUdpBytes = 28;
constexpr std::size_t kRecordHeaderBytes = 60;  // at least what the link puts before a datagram

Blob joined(Bytes header, Bytes body) {
  Blob text(header.begin(), header.end());
  text.insert(text.end(), body.begin(), body.end());
  return text;
}

struct PathConditions {
  double loss = 0;
  double burst = 1;  // the mean length of a run of losses
  Duration jitter{};
  double capacity = 0;  // in frames a second, behind the queue; 0 for no limit
  Duration queue = 20ms;
  Duration delay = 25ms;
  std::size_t overtaking = 0;  // one in so many frames skips the queue
  Duration swing{};            // the reports meet a queue that doubles to this in 5 s, again and again
  bool carries_parity = true;
};

struct Outcome {
  [[nodiscard]] double loss() const { return 1 - delivered / sent; }
  [[nodiscard]] double bytes_ratio() const { return bytes / bare_bytes; }
  [[nodiscard]] double frames_ratio() const { return frames / sent; }

  double sent = 0;
  double delivered = 0;
  double frames = 0;  // reports included
  double bytes = 0;
  double bare_bytes = 0;
  Duration latest_original{};  // beyond the path's delay
  Duration latest_rebuilt{};
};

/// The congestion window of RFC 9438, in packets.
struct CubicWindow {
  void grow(Clock::time_point now) {
    const double seconds = std::chrono::duration<double>(now - shrunk_at).count();
    const double target = before + 0.4 * std::pow(seconds - std::cbrt(before * 0.75), 3);
    size += before == 0 ? 1 : std::clamp(target - size, 0.53, size / 2) / size;
  }
  void shrink(Clock::time_point lost_was_sent, Clock::time_point now) {
    if (lost_was_sent < shrunk_at) return;
    before = std::exchange(size, std::max(2.0, size * 0.7));
    shrunk_at = now;
  }

  double size = 10;
  double before = 0;
  Clock::time_point shrunk_at{};
};

/// One flow with `repair`, over a simulated path. It checks that no payload is changed or delivered twice.
class RepairSimulation final : Receiver::Effects {
 public:
  explicit RepairSimulation(unsigned seed = 1) : random_(seed), sender_(random_()) {}

  Outcome run(PathConditions path, int rate, Duration time, std::vector<std::size_t> sizes = {1000}) {
    path_ = path;
    outcome_ = {};
    first_ = sent_.size();
    for (const Clock::time_point end = now_ + time; now_ < end;) {
      const std::size_t size = sizes[random_() % sizes.size()];
      sent_.push_back({now_, kRecordHeaderBytes + size, {}});
      ++outcome_.sent;
      outcome_.bare_bytes += static_cast<double>(kIpAndUdpBytes + size);
      sender_.send_original(payload(sent_.size() - 1), now_, transmit_);
      pass(Duration(1s) / rate);
    }
    pass(100ms);
    return outcome_;
  }

  /// A download in the manner of TCP's CUBIC. Returns the share of the path's capacity that it gets after 2 s.
  /// The random loss begins after `clean_time`.
  double download(PathConditions path, Duration time, Duration clean_time = {}) {
    path_ = path;
    CubicWindow window;
    std::deque<std::size_t> unanswered;
    Clock::time_point newest_answered{};
    const Clock::time_point start = now_;
    for (; now_ < start + time; pass(500us)) {
      if (now_ == start + 2s) outcome_ = {};
      path_.loss = now_ < start + clean_time ? 0 : path.loss;
      std::erase_if(unanswered, [&](std::size_t number) {
        const Sent& one = sent_[number];
        if (one.delivered && now_ >= *one.delivered + path.delay) {
          newest_answered = std::max(newest_answered, one.at);
          window.grow(now_);
          return true;
        }
        const bool is_lost = !one.delivered && (newest_answered > one.at + 25ms || now_ > one.at + 1s);
        if (is_lost) window.shrink(one.at, now_);
        return is_lost;
      });
      while (static_cast<double>(unanswered.size()) < window.size) {
        unanswered.push_back(sent_.size());
        sent_.push_back({now_, kRecordHeaderBytes, {}});
        sender_.send_original(payload(sent_.size() - 1), now_, transmit_);
      }
    }
    return outcome_.delivered / path.capacity / std::chrono::duration<double>(time - 2s).count();
  }

  void restart_sender() { sender_ = Sender(random_()); }
  void restart_receiver() { receiver_ = {}; }

 private:
  struct Sent {
    Clock::time_point at;
    std::size_t size;
    std::optional<Clock::time_point> delivered;
  };

  [[nodiscard]] Blob payload(std::size_t number) const {
    Blob bytes(sent_[number].size, static_cast<std::uint8_t>(number * 37 + 1));
    WireWriter(bytes).put<std::uint64_t>(number);
    return bytes;
  }

  void pass(Duration time) {
    for (const Clock::time_point end = now_ + time;;) {
      now_ = std::min({end, sender_.next_due(), in_flight_.empty() ? end : in_flight_.begin()->first});
      sender_.advance(now_, transmit_);
      while (!in_flight_.empty() && in_flight_.begin()->first <= now_) {
        const Blob text = std::move(in_flight_.extract(in_flight_.begin()).mapped());
        ASSERT_TRUE(receiver_.receive(text, now_, *this));
      }
      if (now_ == end) return;
    }
  }

  double chance() { return static_cast<double>(random_() >> 11U) / (1ULL << 53U); }

  void count(std::size_t text_bytes) {
    ++outcome_.frames;
    outcome_.bytes += static_cast<double>(kIpAndUdpBytes + kOverheadBytes + text_bytes);
  }

  void transmit(Bytes header, Bytes body) {
    if (!path_.carries_parity && Kind{header[0]} == Kind::parity) return;
    count(header.size() + body.size());
    Clock::time_point leaves = now_;
    if (path_.capacity > 0 && (path_.overtaking == 0 || random_() % path_.overtaking != 0)) {
      if (line_free_ > now_ + path_.queue) return;
      leaves = line_free_ = std::max(line_free_, now_) + std::chrono::duration_cast<Duration>(1s / path_.capacity);
    }
    const double recovery = 1 / path_.burst;
    const double in_bursts = losing_ ? 1 - recovery : recovery * path_.loss / (1 - path_.loss);
    losing_ = chance() < (path_.burst > 1 ? in_bursts : path_.loss);
    const auto jitter = std::chrono::duration_cast<Duration>(path_.jitter * chance());
    if (!losing_) in_flight_.emplace(leaves + path_.delay + jitter, joined(header, body));
  }

  void deliver(Bytes bytes, Kind kind) override {
    const auto number = WireReader(bytes).get<std::uint64_t>();
    ASSERT_LT(number, sent_.size());
    ASSERT_TRUE(text_of(bytes) == text_of(payload(number)));
    ASSERT_FALSE(std::exchange(sent_[number].delivered, now_).has_value());
    if (number >= first_) ++outcome_.delivered;
    Duration& latest = kind == Kind::parity ? outcome_.latest_rebuilt : outcome_.latest_original;
    latest = std::max(latest, now_ - sent_[number].at - path_.delay);
  }

  // Reports cross the same receiver, which is all the same to it.
  void send_report(const Report& report) override {
    emit_report(report, [&](Bytes header, Bytes body) {
      count(header.size() + body.size());
      const Duration queue = path_.swing * (now_.time_since_epoch() % 5s / 1ms + 5000) / 10000;
      if (chance() >= path_.loss) in_flight_.emplace(now_ + path_.delay + queue, joined(header, body));
    });
  }
  void hear_report(const Report& report) override { sender_.hear(report, now_); }

  std::mt19937_64 random_;
  Sender sender_;
  Receiver receiver_;
  Emit transmit_ = [this](Bytes header, Bytes body) { transmit(header, body); };
  PathConditions path_;
  bool losing_ = false;
  Clock::time_point now_ = Clock::time_point() + 1h;
  Clock::time_point line_free_{};
  std::multimap<Clock::time_point, Blob> in_flight_;
  std::vector<Sent> sent_;
  std::size_t first_ = 0;
  Outcome outcome_;
};

TEST(Repair, LeavesLittleOfFivePercentLossAtLowCostAndSoon) {
  for (unsigned seed = 1; seed <= 5; ++seed) {
    const Outcome outcome = RepairSimulation(seed).run({.loss = 0.05}, 2000, 5s);
    EXPECT_LE(outcome.loss(), 0.002) << seed;
    EXPECT_LE(outcome.bytes_ratio(), 1.4) << seed;
    EXPECT_LE(outcome.latest_rebuilt, 25ms) << seed;
    EXPECT_EQ(outcome.latest_original, 0ms) << seed;
  }
}

TEST(Repair, FollowsTheLossUpAndDownAndCostsNextToNothingOnACleanPath) {
  RepairSimulation simulation;
  EXPECT_LE(simulation.run({}, 2000, 3s).frames_ratio(), 1.02);
  double cost = 1;
  for (const double loss : {0.01, 0.05, 0.1, 0.2}) {
    const Outcome outcome = simulation.run({.loss = loss}, 2000, 4s);
    EXPECT_LE(outcome.loss(), loss / 10) << loss;
    EXPECT_GT(outcome.frames_ratio(), std::exchange(cost, outcome.frames_ratio()) + 0.05) << loss;
  }
  simulation.run({}, 2000, 15s, {10});
  EXPECT_LE(simulation.run({}, 2000, 1s).frames_ratio(), 1.01);
}

TEST(Repair, SpendsMoreWhereLossesComeInBursts) {
  const Outcome in_pairs = RepairSimulation().run({.loss = 0.05, .burst = 2}, 2000, 5s);
  EXPECT_LE(in_pairs.loss(), 0.002);
  const Outcome in_fives = RepairSimulation().run({.loss = 0.05, .burst = 5}, 2000, 10s);
  EXPECT_LE(in_fives.loss(), 0.006);
  EXPECT_LE(in_fives.frames_ratio(), 1.51);
}

TEST(Repair, DoesNotMultiplyASparseFlow) {
  const Outcome voice = RepairSimulation().run({.loss = 0.05}, 50, 200s, {172});
  EXPECT_LE(voice.loss(), 0.007);
  EXPECT_LE(voice.frames_ratio(), 1.55);
  EXPECT_LE(voice.latest_rebuilt, 25ms);
  EXPECT_LE(RepairSimulation().run({}, 50, 30s, {172}).frames_ratio(), 1.05);
  EXPECT_LE(RepairSimulation().run({.loss = 0.2}, 10, 200s, {172}).frames_ratio(), 2.1);
}

TEST(Repair, NeverSpendsMoreBytesOnParityThanOnItsBlock) {
  std::vector<std::size_t> sizes(40, 20);
  sizes.push_back(1300);
  const double clean = RepairSimulation().run({}, 2000, 3s, sizes).bytes_ratio();
  const Outcome lossy = RepairSimulation().run({.loss = 0.1}, 2000, 3s, sizes);
  EXPECT_LE(lossy.bytes_ratio(), 2 * clean);
  EXPECT_LE(lossy.loss(), 0.05);
}

TEST(Repair, CopesWithReorderingAndWithFullBlocks) {
  EXPECT_LE(RepairSimulation().run({.loss = 0.05, .jitter = 10ms}, 2000, 5s, {8, 300, 1000}).loss(), 0.002);
  const Outcome fast = RepairSimulation().run({.loss = 0.05}, 20000, 960ms, {200});
  EXPECT_LE(fast.loss(), 0.002);
  EXPECT_LE(fast.latest_rebuilt, 4ms);
}

TEST(Repair, BacksOffOnAFullLineAndReturnsWhenThereIsRoom) {
  for (const double capacity : {1000.0, 1800.0, 2050.0}) {
    RepairSimulation simulation;
    const Outcome full = simulation.run({.loss = 0.03, .capacity = capacity}, 2000, 15s, {10});
    const double without_parity = 1 - 0.97 * std::min(1.0, capacity / 2000);
    EXPECT_LE(full.loss(), without_parity + 0.005) << capacity;
    EXPECT_LE(full.frames_ratio(), 1.1) << capacity;
    simulation.run({.loss = 0.03}, 2000, 16s, {10});
    EXPECT_LE(simulation.run({.loss = 0.03}, 2000, 2s, {10}).loss(), 0.002) << capacity;
  }
}

TEST(Repair, LeavesAFullLineToTcp) {
  for (const auto& [delay, queue] : {std::pair{25ms, 20ms}, {10ms, 5ms}, {10ms, 50ms}, {1ms, 20ms}}) {
    PathConditions path{.capacity = 1750, .queue = queue, .delay = delay};
    const double repaired = RepairSimulation().download(path, 12s);
    path.carries_parity = false;
    EXPECT_GE(repaired, 0.95 * RepairSimulation().download(path, 12s)) << delay.count() << ' ' << queue.count();
  }
}

TEST(Repair, LetsTcpFillMostOfALineThatLosesAtRandom) {
  for (unsigned seed = 1; seed <= 3; ++seed)
    EXPECT_GE(RepairSimulation(seed).download({.loss = 0.02, .capacity = 1750}, 12s), 0.7) << seed;
}

TEST(Repair, GoesOnAfterTheOvershootOfASlowStart) {
  const PathConditions path{.loss = 0.02, .capacity = 1750};
  for (unsigned seed = 1; seed <= 10; ++seed) {
    RepairSimulation simulation(seed);
    simulation.run(path, 1000, 200ms, {10});
    simulation.run(path, 2800, 250ms, {10});
    EXPECT_LE(simulation.run(path, 1400, 3s, {10}).loss(), 0.003) << seed;
  }
}

TEST(Repair, KeepsTcpGoingBehindADeepQueueWheneverTheLossBegins) {
  for (const Duration queue : {100ms, 500ms}) {
    for (const Duration clean_time : {0s, 4s}) {
      const PathConditions path{.loss = 0.02, .capacity = 1750, .queue = queue};
      EXPECT_GE(RepairSimulation().download(path, 8s, clean_time), 0.75) << queue / 1ms << ' ' << clean_time / 1s;
    }
  }
}

TEST(Repair, GoesOnWhereTheDelayIsNotFromItsOwnQueue) {
  for (const PathConditions& path : {PathConditions{.loss = 0.05, .jitter = 30ms}, {.loss = 0.05, .swing = 200ms}})
    EXPECT_LE(RepairSimulation().run(path, 500, 30s, {10}).loss(), 0.01);
  EXPECT_LE(RepairSimulation().run({.loss = 0.05, .swing = 200ms}, 50, 100s, {172}).loss(), 0.008);
}

TEST(Repair, DoesNotTakeFramesThatWereOvertakenForLost) {
  RepairSimulation simulation;
  const PathConditions path{.capacity = 1900, .queue = 500ms, .overtaking = 40};
  simulation.run(path, 2000, 3s, {10});  // This builds a queue, which the next rate keeps.
  simulation.run(path, 1945, 5s, {10});
  EXPECT_LE(simulation.run(path, 1945, 5s, {10}).frames_ratio(), 1.01);
}

TEST(Repair, WorksAgainAtOnceAfterAnOutageOrARestartOfEitherSide) {
  RepairSimulation simulation;
  const auto loss = [&] { return simulation.run({.loss = 0.05}, 2000, 2s, {10}).loss(); };
  EXPECT_LE(loss(), 0.002);
  EXPECT_EQ(simulation.run({.loss = 1}, 2000, 5s, {10}).loss(), 1);
  EXPECT_LE(loss(), 0.002);
  simulation.restart_sender();
  EXPECT_LE(loss(), 0.002);
  simulation.restart_receiver();
  EXPECT_LE(loss(), 0.002);
}

/// Collects the frames of a sender, and the payloads of a receiver.
struct ProtectedFrames final : Receiver::Effects {
  void deliver(Bytes payload, Kind /*kind*/) override { delivered.emplace_back(text_of(payload)); }
  void send_report(const Report& /*report*/) override {}
  void hear_report(const Report& /*report*/) override {}
  bool receive(const Blob& text) { return receiver.receive(text, {}, *this); }

  std::vector<Blob> frames;
  Emit keep = [this](Bytes header, Bytes body) { frames.push_back(joined(header, body)); };
  Receiver receiver;
  std::vector<std::string> delivered;
};

TEST(ReedSolomonCode, RebuildsAnyOriginalsFromAsManyOfAnyParity) {
  std::mt19937 random(1);
  for (int round = 0; round < 100; ++round) {
    const std::size_t size = 1 + random() % 100;
    std::vector<Blob> bytes(kMaxOriginals + kMaxParity, Blob(size));
    std::vector<ReedSolomon::Symbol> originals(round == 0 ? kMaxOriginals : 1 + random() % kMaxOriginals);
    std::vector<ReedSolomon::Symbol> parity(kMaxParity);
    for (Blob& symbol : bytes) std::generate(symbol.begin(), symbol.end(), std::ref(random));
    for (std::size_t index = 0; index < originals.size(); ++index) originals[index] = {index, bytes[index].data()};
    for (std::size_t index = 0; index < kMaxParity; ++index)
      parity[index] = {index, bytes[kMaxOriginals + index].data()};
    ReedSolomon code;
    code.encode(originals, parity, size);
    const std::vector<Blob> whole = bytes;

    std::shuffle(originals.begin(), originals.end(), random);
    std::shuffle(parity.begin(), parity.end(), random);
    const std::size_t lost = round == 0 ? kMaxParity : 1 + random() % std::min(originals.size(), kMaxParity);
    for (const ReedSolomon::Symbol& symbol : std::span(originals).first(lost)) std::fill_n(symbol.bytes, size, 0);
    code.rebuild(std::span(originals).subspan(lost), std::span(parity).first(lost), std::span(originals).first(lost),
                 size);
    ASSERT_EQ(bytes, whole) << round;
  }
}

// The parity is "ab" / 64 + "c" / 65 in GF(256) with the polynomial 0x11d, each with its length in front.
TEST(ProtectFormat, NeverChanges) {
  ProtectedFrames link;
  Sender sender(0x1000);
  sender.send_copy(bytes_of("x"), link.keep);
  sender.send_original(bytes_of("ab"), {}, link.keep);
  sender.send_original(bytes_of("c"), {}, link.keep);
  sender.advance(sender.next_due(), link.keep);
  emit_report({0x100000402, 3, 2, 1}, link.keep);
  EXPECT_EQ(link.frames, (std::vector<Blob>{{0, 0, 0, 0, 1, 0, 0, 4, 0, 'x'},
                                            {1, 0, 0, 0, 1, 0, 0, 4, 0, 'a', 'b'},
                                            {1, 0, 0, 0, 1, 0, 0, 4, 1, 'c'},
                                            {2, 0, 0, 0, 1, 0, 0, 4, 2, 2, 0, 0x0, 0x33, 0x29, 0xe3},
                                            {3, 0, 0, 0, 1, 0, 0, 4, 2, 0, 0, 0, 3, 0, 0, 0, 2, 0, 0, 0, 1}}));
}

TEST(Duplicate, DeliversTheFirstCopyAndNeverTheSecond) {
  ProtectedFrames link;
  Sender before_restart(1ULL << 60U);
  Sender after_restart(0);
  before_restart.send_copy(bytes_of("a"), link.keep);
  before_restart.send_copy(bytes_of("b"), link.keep);
  after_restart.send_copy(bytes_of("c"), link.keep);
  for (const std::size_t index : {1U, 2U, 0U, 1U, 2U, 0U}) EXPECT_TRUE(link.receive(link.frames[index]));
  EXPECT_EQ(link.delivered, (std::vector<std::string>{"b", "c", "a"}));

  for (int count = 0; count < 20000; ++count) after_restart.send_copy(bytes_of("d"), link.keep);
  for (int path = 0; path < 2; ++path) {  // the second is slower than the window is long
    for (const Blob& frame : link.frames) link.receive(frame);
  }
  EXPECT_EQ(link.delivered.size(), 20003U);
}

TEST(Repair, ANewBinaryDeliversNothingThatTheOldOneHasDelivered) {
  ProtectedFrames link;
  Sender sender(0);
  sender.send_copy(bytes_of("copy"), link.keep);
  sender.send_original(bytes_of("original"), {}, link.keep);
  sender.advance(sender.next_due(), link.keep);
  ASSERT_EQ(link.frames.size(), 3U);
  link.receive(link.frames[0]);
  link.receive(link.frames[1]);
  const ProtectSnapshot snapshot = std::exchange(link.receiver, {}).snapshot();
  link.receiver.restore(snapshot);
  link.receive(link.frames[0]);
  link.receive(link.frames[2]);
  EXPECT_EQ(link.delivered, (std::vector<std::string>{"copy", "original"}));
}

TEST(Repair, RefusesFramesThatMakeNoSense) {
  const auto frame = [](SeriesHeader header, std::size_t size, std::uint8_t fill = 0) {
    Blob text(kAddedBytes);
    WireWriter out(text);
    header.write(out);
    return joined(out.written(), Blob(size, fill));
  };
  constexpr std::uint64_t kFirst = 1ULL << 40U;
  for (const Blob& bad :
       {Blob{}, frame({Kind{4}, kFirst}, 1), frame({Kind::original, 5}, 1), frame({Kind::report, kFirst}, 11),
        frame({Kind::original, kFirst}, kMaxPayloadBytes + 1), frame({Kind::parity, kFirst, 0, 0}, 9),
        frame({Kind::parity, kFirst, 65, 0}, 9), frame({Kind::parity, kFirst, 1, 32}, 9),
        frame({Kind::parity, kFirst, 1, 0}, 1), frame({Kind::parity, kFirst, 1, 0}, 9, 0xff)}) {
    ProtectedFrames link;
    EXPECT_FALSE(link.receive(bad)) << testing::PrintToString(bad);
    EXPECT_TRUE(link.delivered.empty());
  }
  ProtectedFrames link;
  EXPECT_TRUE(link.receive(frame({Kind::original, kFirst}, 100)));
  EXPECT_FALSE(link.receive(frame({Kind::parity, kFirst + 2, 2, 0}, 50)));  // shorter than an original of its block
}

TEST(Repair, AReceiverThatLiesGetsAtMostOneParityFrameForTwo) {
  ProtectedFrames link;
  Sender sender(0);
  std::mt19937 random(1);
  Report report;
  Clock::time_point now{};
  for (int original = 0; original < 6400; ++original) {
    sender.send_original(bytes_of("payload"), now += 100us, link.keep);
    WireReader in(link.frames.back());
    report = {SeriesHeader::read(in).number, report.received + 1,
              report.lost + static_cast<std::uint32_t>(random() % 2), report.bursts + 1};
    sender.hear(report, now);
  }
  EXPECT_LE(link.frames.size(), 9600U);
}

}  // namespace
}  // namespace mesagate::link::protect
