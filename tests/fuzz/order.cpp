// The stamps of `latency`, and the holding of datagrams behind gaps. Two neighbours send whatever numbers they like. A
// third is honest, and its flow must stay in order beside theirs.
#include "tests/fuzz/target.hpp"
#include "tests/support/order_sink.hpp"

namespace mesagate::fuzz {
namespace {

using link::order::Place;
using link::order::Resequencer;
using link::order::Stamp;

enum class OrderStep : std::uint8_t { honest, near, stamp, wait, stop };

class OrderedFlows {
 public:
  void step(WireReader& in) {
    const OrderStep kind = choose(in, OrderStep::stop);
    const auto byte = in.get<std::uint8_t>();
    switch (kind) {
      case OrderStep::honest: send_honestly(byte); break;
      case OrderStep::near: send_as_faulty(byte, {byte / 64U, in.get<std::uint8_t>(), true}, {}); break;
      case OrderStep::stamp: read_stamp(byte, in.get_bytes(Stamp::kBytes)); break;
      case OrderStep::wait: wait(std::chrono::milliseconds(byte * byte)); break;
      case OrderStep::stop: sink_.resequencer.release_all(sink_.batcher); break;
    }
    collect();
  }

  void check_resting() {
    for (int round = 0; round < 2; ++round, collect()) wait(Resequencer::kIdleTime);
    ensure(sink_.wait({}) == Clock::time_point::max() && sink_.resequencer.flows() == 0, "idle flows are forgotten");
    ensure(sink_.resequencer.held_bytes() == 0, "nothing is held for ever");
  }

 private:
  static constexpr NeighbourId kHonest{9};

  // A flow that has been forgotten may begin again at any number.
  void wait(Duration time) {
    ensure(sink_.wait(time) > sink_.now, "no timer is due at once");
    honest_idle_ += time;
    if (honest_idle_ >= Resequencer::kIdleTime / 2) {
      sink_.resequencer.release_all(sink_.batcher);
      collect();
      ++honest_series_;
      honest_next_ = 0;
      honest_idle_ = {};
    }
  }

  void send_honestly(std::uint32_t number) {
    const bool is_next = number == honest_next_;
    sink_.add({.number = number, .series = honest_series_, .sender = kHonest});
    collect();
    ensure(!is_next || honest_next_ > number, "a datagram with no gap before it is not held");
  }

  void send_as_faulty(std::uint8_t who, const Place& place, Duration left) {
    sink_.add({place.number, who / 2U % 2U, place.series, NeighbourId{who % 2U}, place.is_young, left});
  }

  void read_stamp(std::uint8_t who, Bytes bytes) {
    WireReader in(bytes);
    const Stamp stamp = Stamp::read(in, sink_.now);
    if (!in.ok()) return;
    const Duration left = stamp.deadline - sink_.now;
    ensure(left >= Duration::zero() && left <= std::chrono::seconds(10), "no datagram may wait for over 10 s");
    Blob carried;
    stamp.append_trailer(carried, sink_.now);
    ensure(text_of(carried).ends_with(text_of(bytes)), "a stamp is written as it was read");
    Bytes payload = carried;
    const std::optional<Stamp> taken = Stamp::take_trailer(payload);
    ensure(taken && taken->deadline == stamp.deadline && payload.empty(), "a stamp survives transit");
    send_as_faulty(who, stamp.place, left);
  }

  void collect() {
    for (const test::OrderSink::Item& item : sink_.collect()) {
      ++delivered_;
      if (item.sender != kHonest) continue;
      ensure(item.series == honest_series_ && item.number >= honest_next_, "a flow arrives in order, and once");
      honest_next_ = item.number + 1;
    }
    ensure(sink_.counters.read().received == delivered_ + sink_.late() + sink_.resequencer.held_datagrams(),
           "each datagram is delivered, held or counted");
  }

  test::OrderSink sink_{silent_log()};
  std::uint64_t delivered_ = 0;
  std::uint32_t honest_series_ = 0;
  std::uint32_t honest_next_ = 0;
  Duration honest_idle_{};
};

void run_order(Bytes input) {
  OrderedFlows flows;
  for (WireReader in(input.first(std::min<std::size_t>(input.size(), 1024))); !in.rest().empty();) flows.step(in);
  flows.check_resting();
}

std::vector<Blob> order_seeds() {
  using enum OrderStep;
  return {blob_of(honest, 1, honest, 0, honest, 4, near, 0, 3, wait, 11, honest, 2, honest, 7, stop, 0),
          blob_of(stamp, 0, 128, 200, 0, 20, 0, 0, 1, 0, 0, 2, wait, 5, stamp, 0, 0, 200, 0, 0, 0, 0, 1, 9, 0, 0)};
}

}  // namespace

Target order_target() { return {"order", run_order, order_seeds}; }

}  // namespace mesagate::fuzz
