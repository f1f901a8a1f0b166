// A resequencer with a real batcher behind it, for tests. Each datagram says which flow and number it has.
#pragma once

#include "drivers/link/order/resequencer.hpp"
#include "tests/support/one_lane.hpp"

namespace mesagate::test {

class OrderSink {
 public:
  struct Item {
    friend bool operator==(const Item&, const Item&) = default;
    std::uint32_t number = 0;
    std::uint32_t flow = 1;
    std::uint32_t series = 7;
    NeighbourId sender{};
    bool is_young = true;
    Duration left = std::chrono::milliseconds(100);
    std::size_t size = 100;
  };

  explicit OrderSink(Log& log) : counters(log) { batcher.set_lane_picker(all_into(inbox_)); }
  OrderSink(const OrderSink&) = delete;
  OrderSink& operator=(const OrderSink&) = delete;
  ~OrderSink() { collect(); }

  void add(const Item& item) {
    const Envelope envelope{.kind = Envelope::Kind::reply, .from = GatewayId{1}, .flow = SessionId{item.flow}};
    WireBuilder record{{}, envelope.encode()};
    record.put(item.number);
    record.put(item.series);
    record.bytes.resize(record.bytes.size() + item.size);
    resequencer.add({.payload = record.bytes,
                     .kind = Datagram::Kind::from_link,
                     .treatment = {protect},
                     .identified_sender = item.sender},
                    link::order::FlowKey::of(envelope),
                    {100, {item.series, item.number, item.is_young}, now + item.left}, now, batcher);
  }

  /// Returns when the next timer is due.
  Clock::time_point wait(Duration time) { return resequencer.advance(now += time, batcher); }

  /// What has been delivered since the last call. Until then the lane has no time for it.
  std::vector<Item> collect() {
    batcher.flush();
    std::vector<Item> items;
    while (const BatchPtr batch = inbox_.collect()) {
      for (const Datagram& datagram : batch->datagrams()) {
        WireReader in(datagram.payload);
        const auto flow = static_cast<std::uint32_t>(Envelope::read(in).flow);
        items.push_back({in.get<std::uint32_t>(), flow, in.get<std::uint32_t>(), datagram.identified_sender});
      }
    }
    return items;
  }

  [[nodiscard]] std::uint64_t late() const { return counters.read().dropped_for(DropReason::late); }

 private:
  BufferPool pool_{64U << 20U};
  PoolCache cache_{pool_};
  Inbox inbox_;

 public:
  PacketCounters counters;
  Batcher batcher{DriverId{2}, cache_, counters};
  link::order::Resequencer resequencer{counters};
  Protection protect = Protection::repair;
  Clock::time_point now{std::chrono::hours(1)};
};

}  // namespace mesagate::test
