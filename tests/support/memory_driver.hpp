// The in-memory twin of the udp driver: tests play its clients and hosts, and see what the dispatcher sends.
#pragma once

#include <set>

#include "drivers/driver.hpp"
#include "drivers/udp/batcher.hpp"

namespace mesagate {

class MemoryDriver final : public Driver, public UpstreamSockets {
 public:
  struct Sent {
    Egress egress;
    std::string header;
    std::string payload;
    std::uint8_t tos = 0;
    Address to{};
    /// What the upstream socket was open for just then. Nothing if it was closed, or the egress has none.
    std::optional<UpstreamRequest> socket{};
  };

  MemoryDriver(DriverId id, BufferPool& pool, LanePicker lane_picker, Log& log)
      : counters_(log), cache_(pool), batcher_(id, cache_, counters_) {
    batcher_.set_lane_picker(std::move(lane_picker));
  }

  void send(TxBatch& batch, std::vector<RouteFailure>& route_failures) override;
  UpstreamSockets* upstream_sockets() override { return this; }

  UpstreamResult open_upstream(const UpstreamRequest& request) override;
  UpstreamResult redirect_upstream(UpstreamId upstream, const UpstreamRequest& request) override;
  void close_upstream(UpstreamId upstream) override;
  // These sockets have neither ports nor descriptors.
  void recycle_upstream(UpstreamId upstream, bool /*has_all_replies*/) override { close_upstream(upstream); }
  void drain_upstream(UpstreamId upstream) override { close_upstream(upstream); }
  bool holds_reserved_port(UpstreamId /*upstream*/) override { return false; }
  Descriptor release_upstream(UpstreamId /*upstream*/) override { return {}; }
  int descriptor_of(UpstreamId /*upstream*/) override { return -1; }
  UpstreamResult adopt_upstream(Descriptor /*socket*/, const UpstreamRequest& /*request*/) override { return {}; }
  PortSet yield_upstream_ports(const PortSet& /*ports*/, bool /*yielding*/) override { return {}; }

  // For one thread, which plays the interrupt process. What it receives forms one batch, until deliver().
  void receive(Datagram description, std::string_view payload);
  void receive_from_client(const Address& client, const Address& local, std::string_view payload, std::uint8_t tos = 0);
  /// Works on a closed upstream socket too, as a reply that was read just before the close would.
  void receive_from_host(UpstreamId upstream, std::string_view payload);
  void deliver() { batcher_.flush(); }

  /// Everything sent since the last call, oldest first.
  std::vector<Sent> take_sent();
  std::size_t open_upstreams();
  /// Further upstream sockets are refused as if descriptors had run out.
  void limit_upstreams(std::size_t limit);

 private:
  struct State {
    std::vector<Sent> sent;
    std::vector<UpstreamRequest> upstreams;  // upstream socket n is at n - 1
    std::set<UpstreamId> open;
    std::size_t limit = SIZE_MAX;
  };

  PacketCounters counters_;
  PoolCache cache_;
  Batcher batcher_;
  Monitor<State> monitor_{"memory driver"};
};

}  // namespace mesagate
